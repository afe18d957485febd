# Cairn's hub on AWS: a bucket, a function behind a URL, and a function on a schedule. See docs/lambda.md.

terraform {
  required_version = ">= 1.9"

  required_providers {
    aws = {
      source = "hashicorp/aws"
      # 6.29 brought invoked_via_function_url, without which a new public URL answers Forbidden.
      version = ">= 6.29, < 7"
    }
    random = {
      source  = "hashicorp/random"
      version = "~> 3.6"
    }
  }
}

data "aws_caller_identity" "current" {}

resource "random_password" "secret" {
  length  = 64
  special = false
}

resource "random_password" "admin" {
  length  = 24
  special = false
}

locals {
  secret = coalesce(var.secret, random_password.secret.result)
  store  = "s3://${aws_s3_bucket.store.bucket}"
}
