#!/bin/sh
# Checks infra/terraform with no AWS account: its format, its names against the providers' schemas, its own tests on a
# mocked provider, and checkov. It needs micromamba, and installs the rest into .tools.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
tools=$root/.tools

# Each has a folder to itself, as checkov pins libraries that the other test tools need newer.
install() {
    folder=$tools/$1 installer=$2
    shift 2
    [ "$(cat "$folder/pins" 2>/dev/null)" != "$*" ] || return 0
    rm -rf "$folder"
    "$installer" "$@"
    echo "$*" >"$folder/pins"
}
from_conda() {
    command -v micromamba >/dev/null || {
        echo "check-terraform.sh: micromamba is missing; it installs Terraform and its providers" >&2
        exit 1
    }
    micromamba create --quiet --yes --prefix "$folder" --override-channels --channel conda-forge "$@"
}
from_pip() {
    python3 -m venv "$folder"
    "$folder/bin/pip" install --quiet --disable-pip-version-check --no-compile "$@"
}

install terraform from_conda terraform=1.15.5 terraform-provider-aws=6.46.0 terraform-provider-random=3.9.0 &
installing=$!
install checkov from_pip checkov==3.3.30
wait $installing

# A copy, so that no state of a real deployment is read or changed, and none is left in the checkout.
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
trap 'exit 130' INT TERM
(cd "$root" && git ls-files -z --cached --others --exclude-standard infra/terraform | xargs -0 tar cf -) | tar xf - -C "$work"
mkdir "$work/dist"
touch "$work/dist/lambda.zip"
module=$work/infra/terraform

# Nothing of the user's AWS settings gets through.
isolated() {
    env -i PATH="$PATH" HOME="$work" LANG=C.UTF-8 AWS_EC2_METADATA_DISABLED=true CHECKPOINT_DISABLE=1 "$@"
}
terraform() {
    isolated TF_IN_AUTOMATION=1 TF_CLI_ARGS=-no-color "$tools/terraform/bin/terraform" "$@"
}

terraform -chdir="$module" fmt -check -diff -recursive
terraform -chdir="$module" init -plugin-dir="$tools/terraform/plugins" >/dev/null
terraform -chdir="$module" test
# The example uses the same providers, and taking their checksums again is slow.
cp -RP "$module/.terraform.lock.hcl" "$module/.terraform" "$module/example"
terraform -chdir="$module/example" get >/dev/null
terraform -chdir="$module/example" validate
isolated CKV_SKIP_PACKAGE_UPDATE_CHECK=true "$tools/checkov/bin/checkov" --directory "$module" --framework terraform \
    --skip-download --download-external-modules false --skip-path example --quiet --compact
