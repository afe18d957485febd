# terraform init && terraform apply -var region=eu-central-1 -var email=you@example.com

terraform {
  required_providers {
    aws = {
      source = "hashicorp/aws"
    }
  }
}

variable "region" {
  description = "The AWS region of the hub and its bucket."
  type        = string
}

variable "email" {
  description = "Who is told of a failing sweep or a spent budget."
  type        = string
}

provider "aws" {
  region = var.region
}

module "cairn" {
  source = "./.."

  lambda_zip         = "${path.module}/../../../dist/lambda.zip"
  alarm_emails       = [var.email]
  monthly_budget_usd = 10
}

output "url" {
  value = module.cairn.url
}

output "store" {
  value = module.cairn.store
}

output "admin_password" {
  value     = module.cairn.admin_password
  sensitive = true
}

output "secret" {
  value     = module.cairn.secret
  sensitive = true
}
