# S3 refuses to delete a bucket that holds data, but Terraform comes to the bucket last: by then the URL and the bucket's
# protections are gone. This object depends on all the rest, so Terraform comes to it first, and its legal hold makes S3
# refuse. That also works when the module's block is removed, which prevent_destroy and provisioners do not.

resource "aws_s3_bucket" "lock" {
  #checkov:skip=CKV_AWS_18:It holds one note, which nothing reads
  #checkov:skip=CKV_AWS_21:Object lock turns versioning on
  #checkov:skip=CKV_AWS_144:It holds no data
  #checkov:skip=CKV_AWS_145:It holds no secret
  #checkov:skip=CKV2_AWS_6:S3 blocks public access to a new bucket by itself
  #checkov:skip=CKV2_AWS_61:Its one object must stay
  #checkov:skip=CKV2_AWS_62:Nothing listens for events
  bucket_prefix       = "${var.name}-lock-"
  object_lock_enabled = true
  force_destroy       = var.force_destroy
  tags                = var.tags
}

resource "aws_s3_object" "lock" {
  bucket                        = aws_s3_bucket.lock.id
  key                           = "set-force_destroy-to-delete-the-hub"
  content                       = "While this object is here, Terraform cannot destroy the hub on ${local.store}.\n"
  checksum_algorithm            = "SHA256"
  object_lock_legal_hold_status = "ON"
  force_destroy                 = var.force_destroy

  # An object takes fewer tags than a provider may give.
  override_provider {
    default_tags {
      tags = {}
    }
  }

  lifecycle {
    # So replacing one of these also begins with deleting this object.
    replace_triggered_by = [
      aws_s3_bucket.store.id,
      aws_lambda_function_url.http.url_id,
      aws_lambda_function.hub["http"].id,
    ]
  }

  # Everything else in the module is one of these, or something that they depend on.
  depends_on = [
    aws_budgets_budget.monthly,
    aws_cloudwatch_metric_alarm.http,
    aws_cloudwatch_metric_alarm.sweep_failing,
    aws_cloudwatch_metric_alarm.sweep_stopped,
    aws_lambda_function_event_invoke_config.sweep,
    aws_lambda_permission.invoke_by_url,
    aws_s3_bucket_lifecycle_configuration.store,
    aws_s3_bucket_ownership_controls.store,
    aws_s3_bucket_policy.tls_only,
    aws_s3_bucket_server_side_encryption_configuration.store,
    aws_scheduler_schedule.sweep,
    aws_sns_topic_subscription.email,
  ]
}
