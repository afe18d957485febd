output "url" {
  description = "The Function URL: the dashboard, and the hub_url of agents."
  value       = trimsuffix(aws_lambda_function_url.http.function_url, "/")
}

output "store" {
  description = "The --store of cairn doctor, reset-password and the like."
  value       = local.store
}

output "admin_password" {
  description = "The first password of the user admin."
  value       = random_password.admin.result
  sensitive   = true
}

output "secret" {
  description = "CAIRN_SECRET. Without it no hub starts on the bucket, so keep a copy."
  value       = local.secret
  sensitive   = true
}

output "alarm_topic_arn" {
  description = "The SNS topic that the alarms go to."
  value       = aws_sns_topic.alarms.arn
}
