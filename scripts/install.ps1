# Installs Cairn's agent as a Windows service. A hub serves this as /install.ps1, with three values filled in.
#
#   $env:CAIRN_TOKEN='...'; irm https://hub.example/install.ps1 | iex
#   & ([scriptblock]::Create((irm https://hub.example/install.ps1))) [options of `cairn-agent install`]
#
# CAIRN_SHA256 refuses any agent but the one with that digest.
#
# Keep this to ASCII and to what Windows PowerShell 5.1 has. Under iex it runs in the user's own session: so it is all
# one block, which leaves no variable behind and does nothing if it is cut short, and it throws rather than exits.
& {
    Set-StrictMode -Version 3
    $ErrorActionPreference = 'Stop'
    # The progress bar slows a download in 5.1 many times over.
    $ProgressPreference = 'SilentlyContinue'

    $hub = '@HUB_URL@'
    $insecure = '@INSECURE@'
    $binaries = '@BINARIES@'

    function Select-Binary {
        $machine = if ($env:PROCESSOR_ARCHITEW6432) { $env:PROCESSOR_ARCHITEW6432 } else { $env:PROCESSOR_ARCHITECTURE }
        # Best first. Windows 11 on Arm runs x86-64 programs.
        $targets = @('x86_64-pc-windows-msvc', 'x86_64-pc-windows-gnu')
        if ($machine -eq 'ARM64') {
            $targets = @('aarch64-pc-windows-msvc') + $targets
        } elseif ($machine -ne 'AMD64') {
            throw "The agent needs 64-bit Windows, and this machine is '$machine'."
        }
        foreach ($target in $targets) {
            foreach ($line in $binaries -split '\r?\n') {
                $words = $line.Trim() -split ' '
                if ($words[0] -eq $target) { return @{ Target = $target; Sha256 = $words[1]; Size = [long]$words[2] } }
            }
        }
        throw 'The hub has no agent for Windows. An operator can upload one: cairn installers publish dist'
    }

    # In ranges, since a function's answer is limited in size.
    function Receive-Binary($binary) {
        $all = New-Object IO.MemoryStream
        $failures = 0
        while ($all.Length -lt $binary.Size) {
            try {
                $reply = Invoke-WebRequest -UseBasicParsing -TimeoutSec 120 "$hub/install/$($binary.Sha256)?offset=$($all.Length)"
            } catch {
                $failures += 1
                if ($failures -gt 2) { throw "Cannot download the agent from ${hub}: $($_.Exception.Message)" }
                Start-Sleep -Seconds $failures
                continue
            }
            if ($reply.RawContentStream.Length -eq 0) {
                throw "The download ended after $($all.Length) of $($binary.Size) bytes."
            }
            $reply.RawContentStream.WriteTo($all)
        }
        $all.Position = 0
        $found = (Get-FileHash -Algorithm SHA256 -InputStream $all).Hash.ToLowerInvariant()
        if ($found -ne $binary.Sha256) {
            throw "The download has the SHA-256 $found, and not $($binary.Sha256). Nothing was run."
        }
        , $all.ToArray()
    }

    $folder = $null
    try {
        if ($hub.StartsWith('@')) { throw 'Get this script from your hub, as /install.ps1.' }
        # A hub behind a proxy may not know that it was asked over HTTPS, so its word alone is no consent.
        if ($insecure -eq 'true' -and $env:CAIRN_INSECURE_HTTP -ne 'true' -and $args -notcontains '--insecure-http') {
            throw "$hub would get the token unencrypted. Set CAIRN_PUBLIC_URL on the hub, or `$env:CAIRN_INSECURE_HTTP='true' here."
        }
        $binary = Select-Binary
        if ($env:CAIRN_SHA256 -and $env:CAIRN_SHA256.Trim() -ne $binary.Sha256) {
            throw "The hub's agent for $($binary.Target) has the SHA-256 $($binary.Sha256), which is not CAIRN_SHA256."
        }

        # Not in TEMP, where others may be able to put a DLL beside it, and where AppLocker lets nothing run.
        $programs = if ($env:ProgramW6432) { $env:ProgramW6432 } else { $env:ProgramFiles }
        try {
            $folder = [IO.Directory]::CreateDirectory([IO.Path]::Combine($programs, "Cairn-$([Guid]::NewGuid())")).FullName
        } catch {
            throw "Cannot write in $programs. Open PowerShell with 'Run as administrator'."
        }
        $agent = [IO.Path]::Combine($folder, 'cairn-agent.exe')
        [IO.File]::WriteAllBytes($agent, (Receive-Binary $binary))
        "Downloaded the agent for $($binary.Target). Its SHA-256 is $($binary.Sha256)."

        # In a remote session, 5.1 takes a warning on standard error for a failure.
        $ErrorActionPreference = 'Continue'
        $global:LASTEXITCODE = -1
        & $agent install --hub-url $hub @args
        if ($global:LASTEXITCODE -ne 0) { throw 'The agent was not installed. The cause is above.' }
    } finally {
        # They would beat the saved token in any later command in this window.
        $env:CAIRN_TOKEN = $null
        $env:CAIRN_ENROL_SECRET = $null
        if ($folder) { Remove-Item -LiteralPath $folder -Recurse -Force -ErrorAction SilentlyContinue }
    }
} @args
