file: [template.yaml]
framework: [cloudformation]
skip-download: true
quiet: true
compact: true
skip-check:
  - CKV_AWS_18 # S3 access logs: an entry for each upload. CloudTrail's data events can be turned on instead.
  - CKV_AWS_19 # S3 encryption: it is on, but checkov cannot read !If. test_project.py checks it.
  - CKV_AWS_21 # S3 versioning: no role may delete an object, and each expires after 90 days.
  - CKV_AWS_73 # X-Ray: a trace records the path, which is an EAGLE's token.
  - CKV_AWS_115 # Reserved concurrency: it fails in a new account. The API and the queues have limits.
  - CKV_AWS_116 # A function's own DLQ: it serves only asynchronous calls, here the sweeps' empty events.
  - CKV_AWS_117 # A VPC: the functions reach only AWS's interfaces and the tenants' HTTPS addresses.
  - CKV_AWS_120 # API caching: answers depend on credentials in the body, and must be fresh.
  - CKV_AWS_158 # A customer key for logs: they hold no credential or body, and AWS encrypts them.
  - CKV_AWS_173 # A customer key for environment variables: they hold names, and no secret.
  - CKV_AWS_119 # the tables use KmsKeyArn if it is given, and otherwise DynamoDB's free key
