# Without the sweep nobody is told anything, and without the URL no host can report, so both are watched from outside.

resource "aws_sns_topic" "alarms" {
  #checkov:skip=CKV_AWS_26:CloudWatch cannot publish under SNS's own key, and an alarm holds no secret
  name = "${var.name}-alarms"
  tags = var.tags
}

resource "aws_sns_topic_subscription" "email" {
  for_each  = var.alarm_emails
  topic_arn = aws_sns_topic.alarms.arn
  protocol  = "email"
  endpoint  = each.value
}

resource "aws_cloudwatch_metric_alarm" "sweep_failing" {
  alarm_name        = "${var.name}-sweep-failing"
  alarm_description = "Cairn's sweep failed in three of five minutes. The log ${aws_cloudwatch_log_group.function["sweep"].name} has the cause."
  alarm_actions     = [aws_sns_topic.alarms.arn]
  ok_actions        = [aws_sns_topic.alarms.arn]
  tags              = var.tags

  namespace           = "AWS/Lambda"
  metric_name         = "Errors"
  dimensions          = { FunctionName = aws_lambda_function.hub["sweep"].function_name }
  statistic           = "Sum"
  period              = 60
  evaluation_periods  = 5
  datapoints_to_alarm = 3
  comparison_operator = "GreaterThanThreshold"
  threshold           = 0
  treat_missing_data  = "notBreaching"
}

resource "aws_cloudwatch_metric_alarm" "sweep_stopped" {
  alarm_name        = "${var.name}-sweep-stopped"
  alarm_description = "Cairn's sweep has not run for ten minutes. Look at its schedule, and at the function's throttles."
  alarm_actions     = [aws_sns_topic.alarms.arn]
  ok_actions        = [aws_sns_topic.alarms.arn]
  tags              = var.tags

  namespace           = "AWS/Lambda"
  metric_name         = "Invocations"
  dimensions          = { FunctionName = aws_lambda_function.hub["sweep"].function_name }
  statistic           = "Sum"
  period              = 300
  evaluation_periods  = 2
  comparison_operator = "LessThanThreshold"
  threshold           = 1
  treat_missing_data  = "breaching"
}

locals {
  # A 503 from the hub is a successful invocation, and a throttled request is none at all, so Errors shows neither.
  http_alarms = {
    failing   = { metric = "Errors", trouble = "crashed or timed out" }
    refusing  = { metric = "Url5xxCount", trouble = "answered with a 5xx status" }
    throttled = { metric = "Throttles", trouble = "was throttled, by max_concurrency or by the account's limit," }
  }
}

resource "aws_cloudwatch_metric_alarm" "http" {
  for_each          = local.http_alarms
  alarm_name        = "${var.name}-http-${each.key}"
  alarm_description = "Cairn's API ${each.value.trouble} in three of fifteen minutes, so reports may not be arriving. Its log is ${aws_cloudwatch_log_group.function["http"].name}."
  alarm_actions     = [aws_sns_topic.alarms.arn]
  ok_actions        = [aws_sns_topic.alarms.arn]
  tags              = var.tags

  namespace   = "AWS/Lambda"
  metric_name = each.value.metric
  dimensions  = { FunctionName = aws_lambda_function.hub["http"].function_name }
  statistic   = "Sum"
  period      = 60
  # A small fleet makes no request in most minutes.
  evaluation_periods  = 15
  datapoints_to_alarm = 3
  comparison_operator = "GreaterThanThreshold"
  threshold           = 0
  treat_missing_data  = "notBreaching"
}

# By service, since a budget by tag counts nothing until someone activates the tag in the billing console.
resource "aws_budgets_budget" "monthly" {
  count        = var.monthly_budget_usd == null ? 0 : 1
  name_prefix  = "${var.name}-"
  budget_type  = "COST"
  time_unit    = "MONTHLY"
  limit_amount = tostring(var.monthly_budget_usd)
  limit_unit   = "USD"
  tags         = var.tags

  cost_filter {
    name   = "Service"
    values = ["AWS Lambda", "Amazon Simple Storage Service", "AmazonCloudWatch"]
  }

  dynamic "notification" {
    for_each = ["ACTUAL", "FORECASTED"]

    content {
      notification_type          = notification.value
      comparison_operator        = "GREATER_THAN"
      threshold                  = 100
      threshold_type             = "PERCENTAGE"
      subscriber_email_addresses = var.alarm_emails
    }
  }
}
