# The AWS provider is mocked: it has its real schema and checks of arguments, and calls nothing.

mock_provider "aws" {
  mock_data "aws_caller_identity" {
    defaults = { account_id = "123456789012" }
  }
  mock_resource "aws_s3_bucket" {
    defaults = { bucket = "cairn-1", arn = "arn:aws:s3:::cairn-1" }
  }
  mock_resource "aws_iam_role" {
    defaults = { arn = "arn:aws:iam::123456789012:role/cairn" }
  }
  mock_resource "aws_sns_topic" {
    defaults = { arn = "arn:aws:sns:us-east-1:123456789012:cairn-alarms" }
  }
  mock_resource "aws_lambda_function_url" {
    defaults = { function_url = "https://hub.example/" }
  }
}

override_resource {
  target = aws_lambda_function.hub["sweep"]
  values = { arn = "arn:aws:lambda:us-east-1:123456789012:function:cairn-sweep" }
}

variables {
  # Any file will do.
  lambda_zip = "main.tf"
}

run "defaults" {
  assert {
    condition = alltrue([
      aws_s3_bucket_public_access_block.store.block_public_acls,
      aws_s3_bucket_public_access_block.store.block_public_policy,
      aws_s3_bucket_public_access_block.store.ignore_public_acls,
      aws_s3_bucket_public_access_block.store.restrict_public_buckets,
      !aws_s3_bucket.store.force_destroy,
      jsondecode(aws_s3_bucket_policy.tls_only.policy).Statement[0].Effect == "Deny",
      jsondecode(aws_s3_bucket_policy.tls_only.policy).Statement[0].Resource == ["arn:aws:s3:::cairn-1", "arn:aws:s3:::cairn-1/*"],
    ])
    error_message = "The bucket must be private, TLS-only, and safe from destroy."
  }

  assert {
    condition = alltrue([
      for rule in aws_s3_bucket_lifecycle_configuration.store.rule :
      rule.noncurrent_version_expiration[0].noncurrent_days == (contains(local.churning_prefixes, rule.id) ? 1 : 30) &&
      alltrue([for expiration in rule.expiration : coalesce(expiration.days, 0) == 0 && expiration.date == null])
    ])
    error_message = "Old versions must expire, and current objects never."
  }

  assert {
    condition = alltrue([
      for role, function in aws_lambda_function.hub :
      aws_iam_role_policy.store[role].policy == templatefile("store-policy.json.tftpl", { bucket_arn = "arn:aws:s3:::cairn-1" }) &&
      jsondecode(aws_iam_role_policy.logs[role].policy).Statement[0].Resource == "${aws_cloudwatch_log_group.function[role].arn}:*"
    ])
    error_message = "Each function must have the policy that the hub's tests check, and its own log alone."
  }

  assert {
    condition = alltrue([
      for role, function in aws_lambda_function.hub :
      function.environment[0].variables.CAIRN_LAMBDA_ROLE == role &&
      function.environment[0].variables.CAIRN_STORE == "s3://cairn-1" &&
      function.environment[0].variables.CAIRN_SECRET == output.secret &&
      function.environment[0].variables.CAIRN_DEFAULT_REPORT_SECONDS == "300" &&
      !contains(keys(function.environment[0].variables), "CAIRN_PUBLIC_URL") &&
      contains(keys(function.environment[0].variables), "CAIRN_ADMIN_PASSWORD") == (role == "http") &&
      function.reserved_concurrent_executions == -1
    ])
    error_message = "The functions must share a store and a secret, and only the URL's may have the password."
  }

  assert {
    condition = alltrue([
      aws_lambda_function_url.http.function_name == "cairn-http",
      aws_lambda_permission.url.function_name == "cairn-http",
      aws_lambda_permission.invoke_by_url.function_name == "cairn-http",
      aws_lambda_permission.invoke_by_url.invoked_via_function_url,
      endswith(aws_scheduler_schedule.sweep[0].target[0].arn, ":cairn-sweep"),
      endswith(jsondecode(aws_iam_role_policy.schedule.policy).Statement[0].Resource, ":cairn-sweep"),
      aws_cloudwatch_metric_alarm.sweep_failing.dimensions.FunctionName == "cairn-sweep",
      aws_cloudwatch_metric_alarm.sweep_stopped.dimensions.FunctionName == "cairn-sweep",
    ])
    error_message = "The public may reach only the URL's function, and the schedule only the sweep's."
  }

  assert {
    condition = toset([
      for alarm in aws_cloudwatch_metric_alarm.http : alarm.metric_name
      if alarm.dimensions.FunctionName == "cairn-http" && alarm.threshold == 0 && contains(alarm.alarm_actions, aws_sns_topic.alarms.arn)
    ]) == toset(["Errors", "Throttles", "Url5xxCount"])
    error_message = "The URL's function must raise an alarm when it fails, is throttled or answers 5xx."
  }

  assert {
    condition     = output.url == "https://hub.example" && length(output.secret) >= 32 && length(aws_budgets_budget.monthly) == 0
    error_message = "The URL and a secret must be outputs, and there must be no budget unasked."
  }
}

run "options" {
  variables {
    alarm_emails          = ["ops@example.com"]
    monthly_budget_usd    = 7.5
    max_concurrency       = 20
    sweep_parts           = 2
    public_url            = "https://example.com/mon"
    trusted_proxies       = ["192.0.2.0/24", "2001:db8::/32"]
    client_address_header = "CF-Connecting-IP"
    paused                = true
  }

  assert {
    condition     = [for function in aws_lambda_function.hub : function.reserved_concurrent_executions] == [20, -1]
    error_message = "The cap must be on the URL's function alone."
  }

  assert {
    condition     = [for schedule in aws_scheduler_schedule.sweep : jsondecode(schedule.target[0].input).part] == ["1/2", "2/2"]
    error_message = "Every part must have a schedule."
  }

  assert {
    condition = alltrue([
      aws_lambda_function.hub["sweep"].environment[0].variables.CAIRN_PAUSED == "true",
      aws_scheduler_schedule.sweep[1].state == "DISABLED",
      aws_lambda_function.hub["http"].environment[0].variables.CAIRN_CLIENT_ADDRESS_HEADER == "CF-Connecting-IP",
      aws_lambda_function.hub["http"].environment[0].variables.CAIRN_PUBLIC_URL == var.public_url,
      aws_lambda_function.hub["http"].environment[0].variables.CAIRN_TRUSTED_PROXIES == "192.0.2.0/24,2001:db8::/32",
      aws_budgets_budget.monthly[0].limit_amount == "7.5",
      aws_sns_topic_subscription.email["ops@example.com"].protocol == "email",
    ])
    error_message = "An option did not take effect."
  }
}

run "a_new_name_is_refused" {
  command = plan

  variables {
    name = "other"
  }

  expect_failures = [aws_s3_bucket.store]
}

run "another_secret_is_refused" {
  command = plan

  variables {
    secret = "the secret of a hub that was never moved here"
  }

  expect_failures = [terraform_data.secret]
}

run "a_header_that_a_client_can_fill_is_refused" {
  command = plan

  variables {
    trusted_proxies       = ["192.0.2.0/24"]
    client_address_header = "X-Forwarded-For"
  }

  expect_failures = [var.client_address_header]
}

run "bad_input" {
  command = plan

  variables {
    lambda_zip         = "absent.zip"
    name               = "My Hub"
    report_seconds     = 3600
    monthly_budget_usd = 5
    max_concurrency    = 0
    sweep_parts        = 1.5
    memory_mb          = 64
    public_url         = "http://example.com"
    trusted_proxies    = ["proxy.example.com"]
    secret             = "short"
    log_level          = "verbose"
    old_version_days   = 0
  }

  expect_failures = [
    var.lambda_zip, var.name, var.report_seconds, var.monthly_budget_usd, var.max_concurrency, var.sweep_parts,
    var.memory_mb, var.public_url, var.trusted_proxies, var.secret, var.log_level, var.old_version_days,
  ]
}
