variable "lambda_zip" {
  description = "The path of lambda.zip, as scripts/dist.sh builds it."
  type        = string
  nullable    = false

  validation {
    condition     = fileexists(var.lambda_zip)
    error_message = "There is no file at lambda_zip. scripts/dist.sh builds dist/lambda.zip."
  }
}

variable "name" {
  description = "The start of every resource's name. It cannot be changed later."
  type        = string
  default     = "cairn"
  nullable    = false

  validation {
    condition     = can(regex("^[a-z][a-z0-9-]{0,22}[a-z0-9]$", var.name))
    error_message = "The name is 2 to 24 lower-case letters, digits and hyphens, from a letter to a letter or a digit."
  }
}

variable "report_seconds" {
  description = "How often agents report, until the hub's own setting is changed."
  type        = number
  default     = 300
  nullable    = false

  validation {
    condition     = var.report_seconds % 1 == 0 && var.report_seconds >= 1 && var.report_seconds <= 900
    error_message = "report_seconds is a whole number from 1 to 900."
  }
}

variable "alarm_emails" {
  description = "Who is told of a failing sweep or a spent budget."
  type        = set(string)
  default     = []
  nullable    = false

  validation {
    condition     = alltrue([for address in var.alarm_emails : can(regex("^[^@\\s,;]+@[^@\\s,;]+$", address))])
    error_message = "Each of alarm_emails is one mail address."
  }
}

variable "monthly_budget_usd" {
  description = "Mails alarm_emails when the account's month of Lambda, S3 and CloudWatch passes this. It stops nothing."
  type        = number
  default     = null

  validation {
    condition     = var.monthly_budget_usd == null ? true : var.monthly_budget_usd > 0
    error_message = "monthly_budget_usd is above 0, or null for no budget."
  }

  validation {
    condition     = var.monthly_budget_usd == null || (length(var.alarm_emails) >= 1 && length(var.alarm_emails) <= 10)
    error_message = "A budget needs 1 to 10 alarm_emails to tell."
  }
}

variable "max_concurrency" {
  description = "The most requests that the URL serves at once. AWS refuses any cap in an account with a low quota."
  type        = number
  default     = null

  validation {
    condition     = var.max_concurrency == null ? true : var.max_concurrency % 1 == 0 && var.max_concurrency >= 1
    error_message = "max_concurrency is a whole number from 1, or null for no cap."
  }
}

variable "sweep_parts" {
  description = "How many sweeps share the fleet each minute."
  type        = number
  default     = 1
  nullable    = false

  validation {
    condition     = var.sweep_parts % 1 == 0 && var.sweep_parts >= 1 && var.sweep_parts <= 1000
    error_message = "sweep_parts is a whole number from 1 to 1,000."
  }
}

variable "memory_mb" {
  description = "The memory of each function. Lambda gives CPU in proportion."
  type        = number
  default     = 256
  nullable    = false

  validation {
    condition     = var.memory_mb % 1 == 0 && var.memory_mb >= 128 && var.memory_mb <= 10240
    error_message = "memory_mb is a whole number from 128 to 10,240."
  }
}

variable "public_url" {
  description = "Where people and agents reach the hub, if that is a proxy of yours and not the Function URL."
  type        = string
  default     = null

  validation {
    condition     = var.public_url == null || can(regex("^https://[^\\s/?#@]+(/[^\\s?#]*)?$", var.public_url))
    error_message = "public_url is https://, a host, and perhaps a path."
  }
}

variable "trusted_proxies" {
  description = "The networks of that proxy, whose client_address_header is believed."
  type        = list(string)
  default     = []
  nullable    = false

  validation {
    condition     = alltrue([for network in var.trusted_proxies : can(cidrhost(network, 0))])
    error_message = "Each of trusted_proxies is a network, such as 192.0.2.7/32."
  }
}

variable "client_address_header" {
  description = "The header that the proxy sets to the client's address, such as CloudFront-Viewer-Address or CF-Connecting-IP."
  type        = string
  default     = null

  validation {
    condition     = var.client_address_header == null ? true : can(regex("^[A-Za-z0-9-]{1,100}$", var.client_address_header)) && !contains(["x-forwarded-for", "forwarded"], lower(var.client_address_header))
    error_message = "client_address_header names a header that the proxy sets outright. A proxy only adds to X-Forwarded-For and Forwarded."
  }

  validation {
    condition     = var.client_address_header == null || length(var.trusted_proxies) > 0
    error_message = "client_address_header needs trusted_proxies to believe it from."
  }
}

variable "paused" {
  description = "Stops the sweep and has the URL answer 503, so that cairn import can fill the bucket."
  type        = bool
  default     = false
  nullable    = false
}

variable "secret" {
  description = "CAIRN_SECRET, for a hub that is moved here or whose secret is being replaced. By default the one in use stays, or one is made."
  type        = string
  default     = null
  sensitive   = true

  validation {
    condition     = var.secret == null ? true : length(trimspace(var.secret)) >= 32
    error_message = "The secret is 32 characters or more."
  }
}

variable "log_level" {
  description = "How much the hub logs. At info, each request has a line."
  type        = string
  default     = "info"
  nullable    = false

  validation {
    condition     = contains(["off", "error", "warn", "info", "debug", "trace"], var.log_level)
    error_message = "log_level is off, error, warn, info, debug or trace."
  }
}

variable "log_retention_days" {
  description = "How long logs are kept. It must be a period that CloudWatch offers."
  type        = number
  default     = 30
  nullable    = false
}

variable "old_version_days" {
  description = "How long a replaced or deleted object can be brought back, but for those that change all the time."
  type        = number
  default     = 30
  nullable    = false

  validation {
    condition     = var.old_version_days % 1 == 0 && var.old_version_days >= 1
    error_message = "old_version_days is a whole number from 1."
  }
}

variable "force_destroy" {
  description = "Lets Terraform delete the hub, with its data, its secret and its URL. Apply it before you destroy."
  type        = bool
  default     = false
  nullable    = false
}

variable "tags" {
  description = "Tags for every resource that takes them."
  type        = map(string)
  default     = {}
  nullable    = false
}
