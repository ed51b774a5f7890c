AWSTemplateFormatVersion: "2010-09-09"
Transform: AWS::Serverless-2016-10-31
Description: Metergate, a serverless AMI head-end

Parameters:
  PublicUrl:
    Type: String
    Default: ""
    Description: The address that callers use, if a proxy hides it. Empty takes it from each request.
  CacheSeconds:
    Type: Number
    Default: 30
    MinValue: 0
    MaxValue: 60
    Description: How long a function may go on using a tenant's old settings.
  AllowPlainHttp:
    Type: String
    Default: "false"
    AllowedValues: ["false", "true"]
    Description: Whether tenants may name http:// destinations, which exposes their passwords.
  AllowPrivateDestinations:
    Type: String
    Default: "false"
    AllowedValues: ["false", "true"]
    Description: Whether tenants may name loopback, link-local and private addresses. SubnetIds allows them too.
  SubnetIds:
    Type: String
    Default: ""
    AllowedPattern: (subnet-[0-9a-f]+(,subnet-[0-9a-f]+)*)?
    Description: Private subnets with a NAT gateway, separated by commas, from which to call the CIS and OMS.
  SecurityGroupIds:
    Type: String
    Default: ""
    AllowedPattern: (sg-[0-9a-f]+(,sg-[0-9a-f]+)*)?
    Description: The security groups for those calls, separated by commas.
  LogRetentionDays:
    Type: Number
    Default: 90
    AllowedValues: [7, 14, 30, 60, 90, 180, 365, 731, 1827, 3653]
  DomainName:
    Type: String
    Default: ""
    Description: A custom domain, such as ami.example.com. Point it at the DomainTarget output.
  CertificateArn:
    Type: String
    Default: ""
    Description: The custom domain's ACM certificate, in this region.
  OwnershipCertificateArn:
    Type: String
    Default: ""
    Description: A public ACM certificate for the domain. Mutual TLS needs it if CertificateArn is imported or private.
  TruststoreUri:
    Type: String
    Default: ""
    AllowedPattern: (s3://.+/.+)?
    Description: A PEM file in S3. Every caller then needs a client certificate from one of its authorities.
  Waf:
    Type: String
    Default: "false"
    AllowedValues: ["false", "true"]
    Description: Whether a web application firewall stands before the API.
  WafRequestsPerAddress:
    Type: Number
    Default: 30000
    MinValue: 100
    Description: How many requests the firewall lets one address make in five minutes.
  ThrottleRate:
    Type: Number
    Default: 2000
    MinValue: 1
    Description: Requests a second, for each route and method.
  ThrottleBurst:
    Type: Number
    Default: 1000 # 13 regions allow an account no more than 1,250
    MinValue: 1
    Description: Requests at once, for each route and method.
  KmsKeyArn:
    Type: String
    Default: ""
    AllowedPattern: (arn:[a-z-]+:kms:.+:key/.+)?
    Description: Your own key for tables, queues, buckets and stored passwords. Empty uses AWS's keys.
  AlarmTopicArn:
    Type: String
    Default: ""
    AllowedPattern: (arn:[a-z-]+:sns:.+)?
    Description: The SNS topic that is told of alarms. Empty tells nobody.
  Monitoring:
    Type: String
    Default: full
    AllowedValues: [full, lean]
    Description: Lean costs less. It has no dashboard, and only the alarms about lost or late data.
  SetApiLogRole:
    Type: String
    Default: "true"
    AllowedValues: ["false", "true"]
    Description: API Gateway logs through one role for the whole region. Say false to keep the one that you have.

Rules:
  DomainNeedsCertificate:
    RuleCondition: !Not [!Equals [!Ref DomainName, ""]]
    Assertions:
      - Assert: !Not [!Equals [!Ref CertificateArn, ""]]
        AssertDescription: DomainName needs CertificateArn
  SubnetsNeedSecurityGroups:
    RuleCondition: !Not [!Equals [!Ref SubnetIds, ""]]
    Assertions:
      - Assert: !Not [!Equals [!Ref SecurityGroupIds, ""]]
        AssertDescription: SubnetIds needs SecurityGroupIds
  MutualTlsNeedsDomain:
    RuleCondition: !Not [!Equals [!Ref TruststoreUri, ""]]
    Assertions:
      - Assert: !Not [!Equals [!Ref DomainName, ""]]
        AssertDescription: TruststoreUri needs DomainName

Conditions:
  HasDomain: !Not [!Equals [!Ref DomainName, ""]]
  HasMutualTls: !Not [!Equals [!Ref TruststoreUri, ""]]
  HasOwnershipCertificate: !Not [!Equals [!Ref OwnershipCertificateArn, ""]]
  HasSubnets: !And [!Not [!Equals [!Ref SubnetIds, ""]], !Not [!Equals [!Ref SecurityGroupIds, ""]]]
  HasWaf: !Equals [!Ref Waf, "true"]
  HasKey: !Not [!Equals [!Ref KmsKeyArn, ""]]
  HasAlarmTopic: !Not [!Equals [!Ref AlarmTopicArn, ""]]
  MonitorsFully: !Equals [!Ref Monitoring, full]
  MonitorsLeanly: !Equals [!Ref Monitoring, lean]
  SetsApiLogRole: !Equals [!Ref SetApiLogRole, "true"]

Globals:
  Function:
    Runtime: python3.13
    Architectures: [arm64]
    Handler: handler.handle
    MemorySize: 512
    Timeout: 28
    Layers: [!Ref CoreLayer]
    LoggingConfig: # Lambda's own lines only for an invocation that fails
      {LogFormat: JSON, ApplicationLogLevel: INFO, SystemLogLevel: WARN}
    Environment:
      Variables:
        ACCESS_TABLE: !Ref AccessTable
        FLEET_TABLE: !Ref FleetTable
        READINGS_TABLE: !Ref ReadingsTable
        WORK_TABLE: !Ref WorkTable
        PUBLIC_URL: !Ref PublicUrl
        CACHE_SECONDS: !Ref CacheSeconds
        ALLOW_PLAIN_HTTP: !Ref AllowPlainHttp
        ALLOW_PRIVATE_DESTINATIONS: !Ref AllowPrivateDestinations
        SUBNET_IDS: !Ref SubnetIds
        SECRETS_PATH: !Sub /metergate/${AWS::StackName}

Resources:
  # ---------------------------------------------------------------- Shared

  RestApi:
    Type: AWS::Serverless::Api
    Properties:
      Name: !Ref AWS::StackName
      StageName: live
      EndpointConfiguration: {Type: REGIONAL}
      OpenApiVersion: 3.0.1 # without it SAM also creates a stage named Stage
      BinaryMediaTypes: ["*~1*"] # every body arrives as bytes, so UTF-16 and Latin-1 XML survive
      DisableExecuteApiEndpoint: !If [HasMutualTls, true, false] # it would be a way round the certificates
      AlwaysDeploy: true # or a change of parameters alone would not reach the stage
      MethodSettings:
        - ResourcePath: /*
          HttpMethod: "*"
          ThrottlingRateLimit: !Ref ThrottleRate
          ThrottlingBurstLimit: !Ref ThrottleBurst
      AccessLogSetting: # nothing of the path, which is an EAGLE's token
        DestinationArn: !Sub arn:${AWS::Partition}:logs:${AWS::Region}:${AWS::AccountId}:log-group:${AccessLogs}
        Format: >-
          {"correlation_id": "$context.requestId", "address": "$context.identity.sourceIp",
          "method": "$context.httpMethod", "resource": "$context.resourceId", "status": $context.status,
          "milliseconds": "$context.responseLatency", "error": "$context.error.responseType"}
      GatewayResponses: # in the shape of the JSON API's errors
        DEFAULT_4XX:
          ResponseTemplates: {application/json: '{"error": $context.error.messageString}'}
        DEFAULT_5XX:
          ResponseTemplates:
            application/json: '{"error": "Request $context.requestId failed. Send it again"}'
        MISSING_AUTHENTICATION_TOKEN: # API Gateway's name for a route that does not exist
          StatusCode: 404
          ResponseTemplates: {application/json: '{"error": "There is no such route"}'}

  CoreLayer:
    Type: AWS::Serverless::LayerVersion
    Metadata: {BuildMethod: makefile, BuildArchitecture: arm64}
    Properties:
      ContentUri: layers/core
      CompatibleRuntimes: [python3.13]
      CompatibleArchitectures: [arm64]
      RetentionPolicy: Delete

  KeyPolicy:
    Type: AWS::IAM::ManagedPolicy
    Condition: HasKey
    Properties:
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Action: [kms:Decrypt, kms:Encrypt, kms:GenerateDataKey]
            Resource: [!Ref KmsKeyArn]
            Condition:
              StringLike:
                kms:ViaService:
                  - dynamodb.*.amazonaws.com
                  - s3.*.amazonaws.com
                  - sqs.*.amazonaws.com
                  - ssm.*.amazonaws.com

  OwnSourcesPolicy: # the policies that SAM gives to a consumer reach every queue and stream of the account
    Type: AWS::IAM::ManagedPolicy
    Properties:
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Deny
            Action: [sqs:ReceiveMessage, sqs:DeleteMessage, sqs:GetQueueAttributes]
            NotResource:
              - !GetAtt DeliveryDeadLetterQueue.Arn
              - !GetAtt DeliveryQueue.Arn
              - !GetAtt ExportQueue.Arn
              - !GetAtt IngestQueue.Arn
              - !GetAtt ReminderQueue.Arn
              - !GetAtt UrgentQueue.Arn
          - Effect: Deny
            Action: [dynamodb:DescribeStream, dynamodb:GetRecords, dynamodb:GetShardIterator]
            NotResource:
              - !GetAtt ReadingsTable.StreamArn
              - !GetAtt WorkTable.StreamArn

  NoUsersPolicy: # for each function that signs nobody in, and reads the table for its settings
    Type: AWS::IAM::ManagedPolicy
    Properties:
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Deny
            Action: [dynamodb:*]
            Resource: [!GetAtt AccessTable.Arn]
            Condition:
              ForAnyValue:StringEquals: {dynamodb:LeadingKeys: ["*#users"]}

  # ---------------------------------------------------------------- The front door

  AccessLogs:
    Type: AWS::Logs::LogGroup
    Properties:
      RetentionInDays: !Ref LogRetentionDays
      Tags: # makes the stage wait for the role, as DependsOn cannot with a condition
        - {Key: writer, Value: !If [SetsApiLogRole, !Ref ApiLogAccount, existing]}

  ApiLogAccount: # retained, since the region's other APIs may have come to rely on it
    Type: AWS::ApiGateway::Account
    Condition: SetsApiLogRole
    DeletionPolicy: Retain
    UpdateReplacePolicy: Retain
    Properties: {CloudWatchRoleArn: !GetAtt ApiLogRole.Arn}

  ApiLogRole:
    Type: AWS::IAM::Role
    Condition: SetsApiLogRole
    DeletionPolicy: Retain
    UpdateReplacePolicy: Retain
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement:
          - {Effect: Allow, Action: sts:AssumeRole, Principal: {Service: apigateway.amazonaws.com}}
      ManagedPolicyArns:
        - !Sub arn:${AWS::Partition}:iam::aws:policy/service-role/AmazonAPIGatewayPushToCloudWatchLogs

  Domain:
    Type: AWS::ApiGateway::DomainName
    Condition: HasDomain
    Properties:
      DomainName: !Ref DomainName
      RegionalCertificateArn: !Ref CertificateArn
      OwnershipVerificationCertificateArn: !If [HasOwnershipCertificate, !Ref OwnershipCertificateArn, !Ref AWS::NoValue]
      EndpointConfiguration: {Types: [REGIONAL]}
      SecurityPolicy: TLS_1_2
      MutualTlsAuthentication: !If [HasMutualTls, {TruststoreUri: !Ref TruststoreUri}, !Ref AWS::NoValue]

  DomainMapping:
    Type: AWS::ApiGateway::BasePathMapping
    Condition: HasDomain
    Properties: {DomainName: !Ref Domain, RestApiId: !Ref RestApi, Stage: !Ref RestApi.Stage}

  Firewall: # keeps no sampled requests, which would hold tokens and passwords
    Type: AWS::WAFv2::WebACL
    Condition: HasWaf
    Properties:
      Scope: REGIONAL
      DefaultAction: {Allow: {}}
      VisibilityConfig: {MetricName: firewall, CloudWatchMetricsEnabled: true, SampledRequestsEnabled: false}
      Rules:
        - Name: rate
          Priority: 0
          Action: {Block: {CustomResponse: {ResponseCode: 429}}}
          Statement: {RateBasedStatement: {AggregateKeyType: IP, Limit: !Ref WafRequestsPerAddress}}
          VisibilityConfig: {MetricName: rate, CloudWatchMetricsEnabled: true, SampledRequestsEnabled: false}
        - Name: common
          Priority: 1
          OverrideAction: {None: {}}
          Statement:
            ManagedRuleGroupStatement:
              VendorName: AWS
              Name: AWSManagedRulesCommonRuleSet
              RuleActionOverrides: # honest bodies are large, are XML and hold URLs; devices name no agent
                - {Name: SizeRestrictions_BODY, ActionToUse: {Count: {}}}
                - {Name: CrossSiteScripting_BODY, ActionToUse: {Count: {}}}
                - {Name: GenericLFI_BODY, ActionToUse: {Count: {}}}
                - {Name: GenericRFI_BODY, ActionToUse: {Count: {}}}
                - {Name: EC2MetaDataSSRF_BODY, ActionToUse: {Count: {}}}
                - {Name: NoUserAgent_HEADER, ActionToUse: {Count: {}}}
          VisibilityConfig: {MetricName: common, CloudWatchMetricsEnabled: true, SampledRequestsEnabled: false}
        - Name: known-bad
          Priority: 2
          OverrideAction: {None: {}}
          Statement:
            ManagedRuleGroupStatement: {VendorName: AWS, Name: AWSManagedRulesKnownBadInputsRuleSet}
          VisibilityConfig: {MetricName: known-bad, CloudWatchMetricsEnabled: true, SampledRequestsEnabled: false}

  FirewallAssociation:
    Type: AWS::WAFv2::WebACLAssociation
    Condition: HasWaf
    Properties:
      WebACLArn: !GetAtt Firewall.Arn
      ResourceArn: !Sub
        - arn:${AWS::Partition}:apigateway:${AWS::Region}::/restapis/${RestApi}/stages/${Stage}
        - Stage: !Ref RestApi.Stage

  # ---------------------------------------------------------------- Tables
  # All hold the item layout of metergate.adapters.store. They are split by who may touch them.
  # A table is always encrypted. "SSEEnabled: false" chooses DynamoDB's own key, which is free.

  AccessTable: # tenants, users and settings
    Type: AWS::DynamoDB::Table
    DeletionPolicy: Retain
    UpdateReplacePolicy: Retain
    Properties:
      BillingMode: PAY_PER_REQUEST
      SSESpecification: !If [HasKey, {SSEEnabled: true, SSEType: KMS, KMSMasterKeyId: !Ref KmsKeyArn}, {SSEEnabled: false}]
      PointInTimeRecoverySpecification: {PointInTimeRecoveryEnabled: true}
      AttributeDefinitions:
        - {AttributeName: pk, AttributeType: S}
        - {AttributeName: sk, AttributeType: S}
      KeySchema:
        - {AttributeName: pk, KeyType: HASH}
        - {AttributeName: sk, KeyType: RANGE}

  FleetTable: # meters and gateways
    Type: AWS::DynamoDB::Table
    DeletionPolicy: Retain
    UpdateReplacePolicy: Retain
    Properties:
      BillingMode: PAY_PER_REQUEST
      SSESpecification: !If [HasKey, {SSEEnabled: true, SSEType: KMS, KMSMasterKeyId: !Ref KmsKeyArn}, {SSEEnabled: false}]
      PointInTimeRecoverySpecification: {PointInTimeRecoveryEnabled: true}
      AttributeDefinitions:
        - {AttributeName: pk, AttributeType: S}
        - {AttributeName: sk, AttributeType: S}
        - {AttributeName: pk1, AttributeType: S}
        - {AttributeName: sk1, AttributeType: S}
        - {AttributeName: pk2, AttributeType: S}
        - {AttributeName: sk2, AttributeType: S}
      KeySchema:
        - {AttributeName: pk, KeyType: HASH}
        - {AttributeName: sk, KeyType: RANGE}
      GlobalSecondaryIndexes:
        - IndexName: index1
          KeySchema: [{AttributeName: pk1, KeyType: HASH}, {AttributeName: sk1, KeyType: RANGE}]
          Projection: {ProjectionType: ALL}
        - IndexName: index2
          KeySchema: [{AttributeName: pk2, KeyType: HASH}, {AttributeName: sk2, KeyType: RANGE}]
          Projection: {ProjectionType: ALL}

  ReadingsTable:
    Type: AWS::DynamoDB::Table
    DeletionPolicy: Retain
    UpdateReplacePolicy: Retain
    Properties:
      BillingMode: PAY_PER_REQUEST
      SSESpecification: !If [HasKey, {SSEEnabled: true, SSEType: KMS, KMSMasterKeyId: !Ref KmsKeyArn}, {SSEEnabled: false}]
      PointInTimeRecoverySpecification: {PointInTimeRecoveryEnabled: true}
      TimeToLiveSpecification: {AttributeName: expires, Enabled: true}
      StreamSpecification: {StreamViewType: NEW_AND_OLD_IMAGES}
      AttributeDefinitions:
        - {AttributeName: pk, AttributeType: S}
        - {AttributeName: sk, AttributeType: S}
      KeySchema:
        - {AttributeName: pk, KeyType: HASH}
        - {AttributeName: sk, KeyType: RANGE}

  WorkTable: # work in progress and its history
    Type: AWS::DynamoDB::Table
    DeletionPolicy: Retain
    UpdateReplacePolicy: Retain
    Properties:
      BillingMode: PAY_PER_REQUEST
      SSESpecification: !If [HasKey, {SSEEnabled: true, SSEType: KMS, KMSMasterKeyId: !Ref KmsKeyArn}, {SSEEnabled: false}]
      PointInTimeRecoverySpecification: {PointInTimeRecoveryEnabled: true}
      TimeToLiveSpecification: {AttributeName: expires, Enabled: true}
      StreamSpecification: {StreamViewType: NEW_IMAGE}
      AttributeDefinitions:
        - {AttributeName: pk, AttributeType: S}
        - {AttributeName: sk, AttributeType: S}
        - {AttributeName: pk1, AttributeType: S}
        - {AttributeName: sk1, AttributeType: S}
        - {AttributeName: pk2, AttributeType: S}
        - {AttributeName: sk2, AttributeType: S}
      KeySchema:
        - {AttributeName: pk, KeyType: HASH}
        - {AttributeName: sk, KeyType: RANGE}
      GlobalSecondaryIndexes:
        - IndexName: index1
          KeySchema: [{AttributeName: pk1, KeyType: HASH}, {AttributeName: sk1, KeyType: RANGE}]
          Projection: {ProjectionType: ALL}
        - IndexName: index2
          KeySchema: [{AttributeName: pk2, KeyType: HASH}, {AttributeName: sk2, KeyType: RANGE}]
          Projection: {ProjectionType: ALL}

  # ---------------------------------------------------------------- MultiSpeak

  MultiSpeakFunction:
    Type: AWS::Serverless::Function
    Metadata: {SkipBuild: true} # a handler needs nothing but the layer
    Properties:
      CodeUri: functions/multispeak
      MemorySize: 1024
      LoggingConfig: {LogGroup: !Ref MultiSpeakLogs}
      Events:
        V3: {Type: Api, Properties: {RestApiId: !Ref RestApi, Method: post, Path: /multispeak/v3}}
        V3Wsdl: {Type: Api, Properties: {RestApiId: !Ref RestApi, Method: get, Path: /multispeak/v3}}
        V4: {Type: Api, Properties: {RestApiId: !Ref RestApi, Method: post, Path: /multispeak/v4}}
        V4Wsdl: {Type: Api, Properties: {RestApiId: !Ref RestApi, Method: get, Path: /multispeak/v4}}
      Policies:
        - !If [HasKey, !Ref KeyPolicy, !Ref AWS::NoValue]
        - Statement:
            - Effect: Allow
              Action: [dynamodb:GetItem, dynamodb:BatchGetItem, dynamodb:Query]
              Resource:
                - !GetAtt AccessTable.Arn
                - !GetAtt FleetTable.Arn
                - !Sub ${FleetTable.Arn}/index/*
                - !GetAtt ReadingsTable.Arn
                - !GetAtt WorkTable.Arn
            - Effect: Allow
              Action: [dynamodb:PutItem, dynamodb:DeleteItem, dynamodb:ConditionCheckItem]
              Resource: [!GetAtt FleetTable.Arn, !GetAtt WorkTable.Arn]
            - Effect: Allow # naming a device's meter releases what was held for it
              Action: [dynamodb:PutItem, dynamodb:DeleteItem]
              Resource: [!GetAtt ReadingsTable.Arn]
            - Effect: Allow
              Action: [dynamodb:BatchWriteItem]
              Resource: [!GetAtt WorkTable.Arn]

  MultiSpeakLogs:
    Type: AWS::Logs::LogGroup
    Properties: {RetentionInDays: !Ref LogRetentionDays}

  # ---------------------------------------------------------------- EAGLE

  EagleFunction:
    Type: AWS::Serverless::Function
    Metadata: {SkipBuild: true}
    Properties:
      CodeUri: functions/eagle
      LoggingConfig: {LogGroup: !Ref EagleLogs}
      Events:
        Basic: {Type: Api, Properties: {RestApiId: !Ref RestApi, Method: post, Path: /eagle}}
        Token: {Type: Api, Properties: {RestApiId: !Ref RestApi, Method: post, Path: "/eagle/{proxy+}"}}
      Policies:
        - !If [HasKey, !Ref KeyPolicy, !Ref AWS::NoValue]
        - !Ref NoUsersPolicy
        - Statement:
            - Effect: Allow
              Action: [dynamodb:GetItem, dynamodb:BatchGetItem]
              Resource: [!GetAtt AccessTable.Arn, !GetAtt FleetTable.Arn, !GetAtt WorkTable.Arn]
            - Effect: Allow
              Action: [dynamodb:BatchWriteItem, dynamodb:UpdateItem]
              Resource: [!GetAtt ReadingsTable.Arn]
            - Effect: Allow # an on-demand read is checked against the readings before it
              Action: [dynamodb:Query]
              Resource: [!GetAtt ReadingsTable.Arn]
            - Effect: Allow # a late upload closes its gaps
              Action: [dynamodb:Query, dynamodb:DeleteItem]
              Resource: [!GetAtt WorkTable.Arn]
            - Effect: Allow
              Action: [dynamodb:PutItem]
              Resource: [!GetAtt FleetTable.Arn, !GetAtt ReadingsTable.Arn, !GetAtt WorkTable.Arn]

  EagleLogs:
    Type: AWS::Logs::LogGroup
    Properties: {RetentionInDays: !Ref LogRetentionDays}

  # ---------------------------------------------------------------- ESM meters

  Backspool: # every upload as it came, for replay
    Type: AWS::S3::Bucket
    DeletionPolicy: Retain
    UpdateReplacePolicy: Retain
    Properties:
      BucketEncryption:
        ServerSideEncryptionConfiguration:
          - BucketKeyEnabled: true
            ServerSideEncryptionByDefault:
              SSEAlgorithm: !If [HasKey, aws:kms, AES256]
              KMSMasterKeyID: !If [HasKey, !Ref KmsKeyArn, !Ref AWS::NoValue]
      PublicAccessBlockConfiguration:
        {BlockPublicAcls: true, BlockPublicPolicy: true, IgnorePublicAcls: true, RestrictPublicBuckets: true}
      LifecycleConfiguration:
        Rules: [{Id: expire, Status: Enabled, ExpirationInDays: 90}]

  BackspoolPolicy:
    Type: AWS::S3::BucketPolicy
    Properties:
      Bucket: !Ref Backspool
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Deny
            Principal: "*"
            Action: [s3:*]
            Resource: [!GetAtt Backspool.Arn, !Sub "${Backspool.Arn}/*"]
            Condition: {Bool: {aws:SecureTransport: "false"}}

  IngestQueue: # interval data, register reads and events
    Type: AWS::SQS::Queue
    Properties:
      SqsManagedSseEnabled: !If [HasKey, false, true]
      KmsMasterKeyId: !If [HasKey, !Ref KmsKeyArn, !Ref AWS::NoValue]
      MessageRetentionPeriod: 1209600
      VisibilityTimeout: 360 # six times the timeout, so that throttling dead-letters nothing
      RedrivePolicy: {deadLetterTargetArn: !GetAtt IngestDeadLetters.Arn, maxReceiveCount: 30}

  UrgentQueue: # power events and answers, which must not wait behind interval data
    Type: AWS::SQS::Queue
    Properties:
      SqsManagedSseEnabled: !If [HasKey, false, true]
      KmsMasterKeyId: !If [HasKey, !Ref KmsKeyArn, !Ref AWS::NoValue]
      MessageRetentionPeriod: 1209600
      VisibilityTimeout: 90 # short, so it has more tries
      RedrivePolicy: {deadLetterTargetArn: !GetAtt IngestDeadLetters.Arn, maxReceiveCount: 100}

  IngestDeadLetters:
    Type: AWS::SQS::Queue
    Properties:
      SqsManagedSseEnabled: !If [HasKey, false, true]
      KmsMasterKeyId: !If [HasKey, !Ref KmsKeyArn, !Ref AWS::NoValue]
      MessageRetentionPeriod: 1209600

  FieldFunction:
    Type: AWS::Serverless::Function
    Metadata: {SkipBuild: true}
    Properties:
      CodeUri: functions/field
      LoggingConfig: {LogGroup: !Ref FieldLogs}
      Environment:
        Variables:
          BACKSPOOL_BUCKET: !Ref Backspool
          INGEST_QUEUE: !Ref IngestQueue
          URGENT_QUEUE: !Ref UrgentQueue
      Events:
        Uplink: {Type: Api, Properties: {RestApiId: !Ref RestApi, Method: post, Path: /field/v1/uplink}}
        Collect: {Type: Api, Properties: {RestApiId: !Ref RestApi, Method: get, Path: /field/v1/downlink}}
        Report: {Type: Api, Properties: {RestApiId: !Ref RestApi, Method: post, Path: /field/v1/downlink}}
      Policies:
        - !If [HasKey, !Ref KeyPolicy, !Ref AWS::NoValue]
        - !Ref NoUsersPolicy
        - Statement:
            - Effect: Allow
              Action: [dynamodb:GetItem, dynamodb:BatchGetItem, dynamodb:Query]
              Resource:
                - !GetAtt AccessTable.Arn
                - !GetAtt FleetTable.Arn
                - !GetAtt WorkTable.Arn
                - !Sub ${WorkTable.Arn}/index/*
            - Effect: Allow
              Action: [dynamodb:PutItem, dynamodb:BatchWriteItem]
              Resource: [!GetAtt WorkTable.Arn]
            - Effect: Allow # a disconnect is handed out only if its meter is still not protected
              Action: [dynamodb:ConditionCheckItem]
              Resource: [!GetAtt FleetTable.Arn, !GetAtt WorkTable.Arn]
            - Effect: Allow
              Action: [s3:PutObject]
              Resource: [!Sub "arn:${AWS::Partition}:s3:::${Backspool}/*"]
            - Effect: Allow
              Action: [sqs:SendMessage]
              Resource: [!GetAtt IngestQueue.Arn, !GetAtt UrgentQueue.Arn]

  FieldLogs:
    Type: AWS::Logs::LogGroup
    Properties: {RetentionInDays: !Ref LogRetentionDays}

  IngestFunction:
    Type: AWS::Serverless::Function
    Metadata: {SkipBuild: true}
    Properties:
      CodeUri: functions/ingest
      LoggingConfig: {LogGroup: !Ref IngestLogs}
      Timeout: 60
      Environment:
        Variables:
          METADATA_PING_MACHINE: !Ref MetadataPingMachine
      Events:
        Bulk:
          Type: SQS
          Properties:
            Queue: !GetAtt IngestQueue.Arn
            BatchSize: 4
            FunctionResponseTypes: [ReportBatchItemFailures]
            ScalingConfig: {MaximumConcurrency: 200} # leaves concurrency for the urgent queue
        Urgent:
          Type: SQS
          Properties:
            Queue: !GetAtt UrgentQueue.Arn
            BatchSize: 4
            FunctionResponseTypes: [ReportBatchItemFailures]
            # Unbounded, a wide outage would take the concurrency that its own uploads need.
            ScalingConfig: {MaximumConcurrency: 200}
      Policies:
        - !If [HasKey, !Ref KeyPolicy, !Ref AWS::NoValue]
        - !Ref NoUsersPolicy
        - !Ref OwnSourcesPolicy
        - Statement:
            - Effect: Allow
              Action: [dynamodb:GetItem, dynamodb:BatchGetItem, dynamodb:Query]
              Resource:
                - !GetAtt AccessTable.Arn
                - !GetAtt FleetTable.Arn
                - !GetAtt ReadingsTable.Arn
                - !GetAtt WorkTable.Arn
            - Effect: Allow
              Action: [dynamodb:PutItem, dynamodb:DeleteItem, dynamodb:ConditionCheckItem]
              Resource:
                - !GetAtt FleetTable.Arn
                - !GetAtt ReadingsTable.Arn
                - !GetAtt WorkTable.Arn
            - Effect: Allow
              Action: [dynamodb:BatchWriteItem]
              Resource: [!GetAtt WorkTable.Arn]
            - Effect: Allow
              Action: [states:StartExecution]
              Resource: [!Ref MetadataPingMachine]

  IngestLogs:
    Type: AWS::Logs::LogGroup
    Properties: {RetentionInDays: !Ref LogRetentionDays}

  MetadataPingMachine:
    Type: AWS::Serverless::StateMachine
    Properties:
      DefinitionUri: infra/metadata_ping.asl.json
      DefinitionSubstitutions: {StepFunctionArn: !GetAtt MetadataPingFunction.Arn}
      Policies:
        - Statement:
            - Effect: Allow
              Action: [lambda:InvokeFunction]
              Resource: [!GetAtt MetadataPingFunction.Arn]

  MetadataPingFunction:
    Type: AWS::Serverless::Function
    Metadata: {SkipBuild: true}
    Properties:
      CodeUri: functions/metadata_ping
      LoggingConfig: {LogGroup: !Ref MetadataPingLogs}
      Policies:
        - !If [HasKey, !Ref KeyPolicy, !Ref AWS::NoValue]
        - !Ref NoUsersPolicy
        - Statement:
            - Effect: Allow
              Action: [dynamodb:GetItem, dynamodb:BatchGetItem, dynamodb:Query]
              Resource:
                - !GetAtt AccessTable.Arn
                - !GetAtt FleetTable.Arn
                - !GetAtt WorkTable.Arn
            - Effect: Allow
              Action: [dynamodb:PutItem]
              Resource: [!GetAtt WorkTable.Arn]

  MetadataPingLogs:
    Type: AWS::Logs::LogGroup
    Properties: {RetentionInDays: !Ref LogRetentionDays}

  MetadataSweepFunction: # apart from the step function, which the machine depends on
    Type: AWS::Serverless::Function
    Metadata: {SkipBuild: true}
    Properties:
      CodeUri: functions/metadata_ping
      LoggingConfig: {LogGroup: !Ref MetadataSweepLogs}
      Timeout: 120
      Environment:
        Variables:
          METADATA_PING_MACHINE: !Ref MetadataPingMachine
      Events:
        Sweep: {Type: Schedule, Properties: {Schedule: rate(1 minute)}}
      Policies:
        - !If [HasKey, !Ref KeyPolicy, !Ref AWS::NoValue]
        - !Ref NoUsersPolicy
        - Statement:
            - Effect: Allow
              Action: [dynamodb:GetItem, dynamodb:BatchGetItem, dynamodb:Query]
              Resource:
                - !GetAtt AccessTable.Arn
                - !GetAtt FleetTable.Arn
                - !Sub ${FleetTable.Arn}/index/*
                - !GetAtt ReadingsTable.Arn
                - !GetAtt WorkTable.Arn
                - !Sub ${WorkTable.Arn}/index/*
            - Effect: Allow # it releases held frames, and finishes refilings
              Action: [dynamodb:PutItem, dynamodb:DeleteItem, dynamodb:ConditionCheckItem]
              Resource: [!GetAtt FleetTable.Arn, !GetAtt ReadingsTable.Arn, !GetAtt WorkTable.Arn]
            - Effect: Allow
              Action: [dynamodb:BatchWriteItem]
              Resource: [!GetAtt WorkTable.Arn]
            - Effect: Allow
              Action: [states:StartExecution]
              Resource: [!Ref MetadataPingMachine]

  MetadataSweepLogs:
    Type: AWS::Logs::LogGroup
    Properties: {RetentionInDays: !Ref LogRetentionDays}

  # ---------------------------------------------------------------- Backfill

  BackfillMachine:
    Type: AWS::Serverless::StateMachine
    Properties:
      DefinitionUri: infra/backfill.asl.json
      DefinitionSubstitutions: {RoundFunctionArn: !GetAtt BackfillFunction.Arn}
      Policies:
        - Statement:
            - Effect: Allow
              Action: [lambda:InvokeFunction]
              Resource: [!GetAtt BackfillFunction.Arn]

  BackfillFunction: # a round, a shard of one, or a shard of gap discovery
    Type: AWS::Serverless::Function
    Metadata: {SkipBuild: true}
    Properties:
      CodeUri: functions/backfill
      MemorySize: 1024
      Timeout: 60
      LoggingConfig: {LogGroup: !Ref BackfillLogs}
      Policies:
        - !If [HasKey, !Ref KeyPolicy, !Ref AWS::NoValue]
        - !Ref NoUsersPolicy
        - Statement:
            - Effect: Allow
              Action: [dynamodb:GetItem, dynamodb:BatchGetItem, dynamodb:Query]
              Resource:
                - !GetAtt AccessTable.Arn
                - !GetAtt FleetTable.Arn
                - !GetAtt ReadingsTable.Arn
                - !GetAtt WorkTable.Arn
                - !Sub ${WorkTable.Arn}/index/*
            - Effect: Allow
              Action: [dynamodb:PutItem]
              Resource: [!GetAtt FleetTable.Arn, !GetAtt WorkTable.Arn]
            - Effect: Allow
              Action: [dynamodb:DeleteItem, dynamodb:ConditionCheckItem]
              Resource: [!GetAtt WorkTable.Arn]

  BackfillLogs:
    Type: AWS::Logs::LogGroup
    Properties: {RetentionInDays: !Ref LogRetentionDays}

  BackfillSweepFunction: # runs a tenant's first round, and starts the machine if more must follow
    Type: AWS::Serverless::Function
    Metadata: {SkipBuild: true}
    Properties:
      CodeUri: functions/backfill
      Timeout: 300
      LoggingConfig: {LogGroup: !Ref BackfillSweepLogs}
      Environment:
        Variables:
          BACKFILL_MACHINE: !Ref BackfillMachine
      Events:
        EachMinute: {Type: Schedule, Properties: {Schedule: rate(1 minute)}}
      Policies:
        - !If [HasKey, !Ref KeyPolicy, !Ref AWS::NoValue]
        - !Ref NoUsersPolicy
        - Statement:
            - Effect: Allow
              Action: [dynamodb:GetItem, dynamodb:BatchGetItem, dynamodb:Query]
              Resource:
                - !GetAtt AccessTable.Arn
                - !GetAtt FleetTable.Arn
                - !GetAtt ReadingsTable.Arn
                - !GetAtt WorkTable.Arn
                - !Sub ${WorkTable.Arn}/index/*
            - Effect: Allow
              Action: [dynamodb:PutItem]
              Resource: [!GetAtt FleetTable.Arn, !GetAtt WorkTable.Arn]
            - Effect: Allow
              Action: [dynamodb:DeleteItem, dynamodb:ConditionCheckItem]
              Resource: [!GetAtt WorkTable.Arn]
            - Effect: Allow
              Action: [states:StartExecution]
              Resource: [!Ref BackfillMachine]

  BackfillSweepLogs:
    Type: AWS::Logs::LogGroup
    Properties: {RetentionInDays: !Ref LogRetentionDays}

  SurveyFunction: # backup gap discovery, completeness and silent meters
    Type: AWS::Serverless::Function
    Metadata: {SkipBuild: true}
    Properties:
      CodeUri: functions/survey
      MemorySize: 1024
      Timeout: 120
      LoggingConfig: {LogGroup: !Ref SurveyLogs}
      Environment:
        Variables:
          BACKFILL_MACHINE: !Ref BackfillMachine
      Events:
        EachMinute: {Type: Schedule, Properties: {Schedule: rate(1 minute)}}
      Policies:
        - !If [HasKey, !Ref KeyPolicy, !Ref AWS::NoValue]
        - !Ref NoUsersPolicy
        - Statement:
            - Effect: Allow
              Action: [dynamodb:GetItem, dynamodb:BatchGetItem, dynamodb:Query]
              Resource:
                - !GetAtt AccessTable.Arn
                - !GetAtt FleetTable.Arn
                - !GetAtt ReadingsTable.Arn
                - !GetAtt WorkTable.Arn
            - Effect: Allow
              Action: [dynamodb:PutItem]
              Resource: [!GetAtt FleetTable.Arn, !GetAtt WorkTable.Arn]
            - Effect: Allow # a raised retention is written on stored readings
              Action: [dynamodb:PutItem, dynamodb:BatchWriteItem]
              Resource: [!GetAtt ReadingsTable.Arn]
            - Effect: Allow
              Action: [dynamodb:DeleteItem]
              Resource: [!GetAtt WorkTable.Arn]
            - Effect: Allow
              Action: [states:StartExecution]
              Resource: [!Ref BackfillMachine]

  SurveyLogs:
    Type: AWS::Logs::LogGroup
    Properties: {RetentionInDays: !Ref LogRetentionDays}

  # ---------------------------------------------------------------- Delivery
  # A message only wakes a lane. The notifications and their fates are in the work table.

  DeliveryQueue:
    Type: AWS::SQS::Queue
    Properties:
      SqsManagedSseEnabled: !If [HasKey, false, true]
      KmsMasterKeyId: !If [HasKey, !Ref KmsKeyArn, !Ref AWS::NoValue]
      VisibilityTimeout: 720
      RedrivePolicy: {deadLetterTargetArn: !GetAtt DeliveryDeadLetterQueue.Arn, maxReceiveCount: 3}

  DeliveryDeadLetterQueue: # the lanes whose retries are spent, until their auto-recovery is due
    Type: AWS::SQS::Queue
    Properties:
      SqsManagedSseEnabled: !If [HasKey, false, true]
      KmsMasterKeyId: !If [HasKey, !Ref KmsKeyArn, !Ref AWS::NoValue]
      VisibilityTimeout: 720

  RelayFunction:
    Type: AWS::Serverless::Function
    Metadata: {SkipBuild: true}
    Properties:
      CodeUri: functions/relay
      LoggingConfig: {LogGroup: !Ref RelayLogs}
      Environment:
        Variables:
          DELIVERY_QUEUE: !Ref DeliveryQueue
          DELIVERY_DEAD_LETTER_QUEUE: !Ref DeliveryDeadLetterQueue
          REMINDER_QUEUE: !Ref ReminderQueue
      Events:
        Tickets:
          Type: DynamoDB
          Properties:
            Stream: !GetAtt WorkTable.StreamArn
            StartingPosition: TRIM_HORIZON
            BatchSize: 1000
            MaximumRetryAttempts: 5 # the sweep finds whatever is dropped
            FilterCriteria:
              Filters:
                - Pattern: '{"dynamodb": {"NewImage": {"kind": {"S": ["ticket", "inquiry", "remote-ping", "switch-command"]}}}}'
      Policies:
        - !If [HasKey, !Ref KeyPolicy, !Ref AWS::NoValue]
        - !Ref OwnSourcesPolicy
        - Statement:
            - Effect: Allow
              Action: [sqs:SendMessage]
              Resource: [!GetAtt DeliveryQueue.Arn, !GetAtt DeliveryDeadLetterQueue.Arn, !GetAtt ReminderQueue.Arn]

  RelayLogs:
    Type: AWS::Logs::LogGroup
    Properties: {RetentionInDays: !Ref LogRetentionDays}

  DeliverFunction:
    Type: AWS::Serverless::Function
    Metadata: {SkipBuild: true}
    Properties:
      CodeUri: functions/deliver
      Timeout: 120
      VpcConfig: !If
        - HasSubnets
        - {SubnetIds: !Split [",", !Ref SubnetIds], SecurityGroupIds: !Split [",", !Ref SecurityGroupIds]}
        - !Ref AWS::NoValue
      LoggingConfig: {LogGroup: !Ref DeliverLogs}
      Events:
        Due:
          Type: SQS
          Properties:
            Queue: !GetAtt DeliveryQueue.Arn
            BatchSize: 1 # so that no lane waits behind another
            FunctionResponseTypes: [ReportBatchItemFailures]
            # No cap on concurrency: leases bound the senders, and a cap makes an idle queue cost more.
        Recovery:
          Type: SQS
          Properties:
            Queue: !GetAtt DeliveryDeadLetterQueue.Arn
            BatchSize: 1
            FunctionResponseTypes: [ReportBatchItemFailures]
      Policies:
        - !If [HasKey, !Ref KeyPolicy, !Ref AWS::NoValue]
        - !Ref NoUsersPolicy
        - !Ref OwnSourcesPolicy
        - Statement:
            - Effect: Allow
              Action: [dynamodb:BatchGetItem]
              Resource: [!GetAtt AccessTable.Arn]
            - Effect: Allow
              Action: [dynamodb:GetItem, dynamodb:BatchGetItem, dynamodb:Query]
              Resource: [!GetAtt WorkTable.Arn]
            - Effect: Allow
              Action: [dynamodb:PutItem, dynamodb:DeleteItem, dynamodb:ConditionCheckItem]
              Resource: [!GetAtt WorkTable.Arn]
            - Effect: Allow
              Action: [ssm:GetParameter]
              Resource:
                - !Sub "arn:${AWS::Partition}:ssm:${AWS::Region}:${AWS::AccountId}:parameter/metergate/${AWS::StackName}/*"

  DeliverLogs:
    Type: AWS::Logs::LogGroup
    Properties: {RetentionInDays: !Ref LogRetentionDays}

  OutboundSweepFunction:
    Type: AWS::Serverless::Function
    Metadata: {SkipBuild: true}
    Properties:
      CodeUri: functions/outbound_sweep
      Timeout: 55
      LoggingConfig: {LogGroup: !Ref OutboundSweepLogs}
      Environment:
        Variables:
          DELIVERY_QUEUE: !Ref DeliveryQueue
          DELIVERY_DEAD_LETTER_QUEUE: !Ref DeliveryDeadLetterQueue
          REMINDER_QUEUE: !Ref ReminderQueue
          SYNC_MACHINE: !Ref SyncMachine
      Events:
        EachMinute: {Type: Schedule, Properties: {Schedule: rate(1 minute)}}
      Policies:
        - !If [HasKey, !Ref KeyPolicy, !Ref AWS::NoValue]
        - !Ref NoUsersPolicy
        - Statement:
            - Effect: Allow
              Action: [dynamodb:BatchGetItem, dynamodb:Query]
              Resource: [!GetAtt AccessTable.Arn]
            - Effect: Allow
              Action: [dynamodb:GetItem, dynamodb:Query, dynamodb:PutItem]
              Resource: [!GetAtt WorkTable.Arn]
            - Effect: Allow
              Action: [dynamodb:Query]
              Resource: [!Sub "${WorkTable.Arn}/index/index1"]
            - Effect: Allow
              Action: [sqs:SendMessage]
              Resource: [!GetAtt DeliveryQueue.Arn, !GetAtt DeliveryDeadLetterQueue.Arn, !GetAtt ReminderQueue.Arn]
            - Effect: Allow
              Action: [states:StartExecution]
              Resource: [!Ref SyncMachine]

  OutboundSweepLogs:
    Type: AWS::Logs::LogGroup
    Properties: {RetentionInDays: !Ref LogRetentionDays}

  # ---------------------------------------------------------------- On-demand reads and pings

  ReminderQueue: # each message is delayed until a read or a ping needs attention
    Type: AWS::SQS::Queue
    Properties:
      SqsManagedSseEnabled: !If [HasKey, false, true]
      KmsMasterKeyId: !If [HasKey, !Ref KmsKeyArn, !Ref AWS::NoValue]
      VisibilityTimeout: 540
      RedrivePolicy: {deadLetterTargetArn: !GetAtt ReminderDeadLetters.Arn, maxReceiveCount: 3}

  ReminderDeadLetters: # the sweep sends them again
    Type: AWS::SQS::Queue
    Properties:
      SqsManagedSseEnabled: !If [HasKey, false, true]
      KmsMasterKeyId: !If [HasKey, !Ref KmsKeyArn, !Ref AWS::NoValue]
      MessageRetentionPeriod: 1209600

  RemindFunction:
    Type: AWS::Serverless::Function
    Metadata: {SkipBuild: true}
    Properties:
      CodeUri: functions/remind
      Timeout: 90
      VpcConfig: !If
        - HasSubnets
        - {SubnetIds: !Split [",", !Ref SubnetIds], SecurityGroupIds: !Split [",", !Ref SecurityGroupIds]}
        - !Ref AWS::NoValue
      LoggingConfig: {LogGroup: !Ref RemindLogs}
      Events:
        Due:
          Type: SQS
          Properties:
            Queue: !GetAtt ReminderQueue.Arn
            BatchSize: 1 # so that no expiry waits behind a head-end that hangs
            FunctionResponseTypes: [ReportBatchItemFailures]
            ScalingConfig: {MaximumConcurrency: 50}
      Policies:
        - !If [HasKey, !Ref KeyPolicy, !Ref AWS::NoValue]
        - !Ref NoUsersPolicy
        - !Ref OwnSourcesPolicy
        - Statement:
            - Effect: Allow
              Action: [dynamodb:BatchGetItem]
              Resource: [!GetAtt AccessTable.Arn]
            - Effect: Allow
              Action: [dynamodb:GetItem, dynamodb:BatchGetItem, dynamodb:PutItem]
              Resource: [!GetAtt WorkTable.Arn]
            - Effect: Allow
              Action: [ssm:GetParameter]
              Resource:
                - !Sub "arn:${AWS::Partition}:ssm:${AWS::Region}:${AWS::AccountId}:parameter/metergate/${AWS::StackName}/*"

  RemindLogs:
    Type: AWS::Logs::LogGroup
    Properties: {RetentionInDays: !Ref LogRetentionDays}

  # ---------------------------------------------------------------- CIS sync

  SyncMachine:
    Type: AWS::Serverless::StateMachine
    Properties:
      DefinitionUri: infra/cis_sync.asl.json
      DefinitionSubstitutions: {SyncFunctionArn: !GetAtt SyncFunction.Arn}
      Policies:
        - Statement:
            - Effect: Allow
              Action: [lambda:InvokeFunction]
              Resource: [!GetAtt SyncFunction.Arn]

  SyncFunction:
    Type: AWS::Serverless::Function
    Metadata: {SkipBuild: true}
    Properties:
      CodeUri: functions/sync
      MemorySize: 1024
      Timeout: 890
      VpcConfig: !If
        - HasSubnets
        - {SubnetIds: !Split [",", !Ref SubnetIds], SecurityGroupIds: !Split [",", !Ref SecurityGroupIds]}
        - !Ref AWS::NoValue
      LoggingConfig: {LogGroup: !Ref SyncLogs}
      Policies:
        - !If [HasKey, !Ref KeyPolicy, !Ref AWS::NoValue]
        - !Ref NoUsersPolicy
        - Statement:
            - Effect: Allow
              Action: [dynamodb:GetItem, dynamodb:BatchGetItem]
              Resource: [!GetAtt AccessTable.Arn, !GetAtt FleetTable.Arn, !GetAtt WorkTable.Arn]
            - Effect: Allow
              Action: [dynamodb:PutItem]
              Resource: [!GetAtt FleetTable.Arn, !GetAtt WorkTable.Arn]
            - Effect: Allow
              Action: [dynamodb:Query, dynamodb:ConditionCheckItem]
              Resource: [!GetAtt WorkTable.Arn]
            - Effect: Allow
              Action: [ssm:GetParameter]
              Resource:
                - !Sub "arn:${AWS::Partition}:ssm:${AWS::Region}:${AWS::AccountId}:parameter/metergate/${AWS::StackName}/*"

  SyncLogs:
    Type: AWS::Logs::LogGroup
    Properties: {RetentionInDays: !Ref LogRetentionDays}

  # ---------------------------------------------------------------- Exports

  ExportBucket:
    Type: AWS::S3::Bucket
    DeletionPolicy: Retain
    UpdateReplacePolicy: Retain
    Properties:
      BucketEncryption:
        ServerSideEncryptionConfiguration:
          - BucketKeyEnabled: true
            ServerSideEncryptionByDefault:
              SSEAlgorithm: !If [HasKey, aws:kms, AES256]
              KMSMasterKeyID: !If [HasKey, !Ref KmsKeyArn, !Ref AWS::NoValue]
      PublicAccessBlockConfiguration:
        {BlockPublicAcls: true, BlockPublicPolicy: true, IgnorePublicAcls: true, RestrictPublicBuckets: true}
      LifecycleConfiguration:
        Rules: [{Id: expire, Status: Enabled, ExpirationInDays: 90}]

  ExportBucketPolicy:
    Type: AWS::S3::BucketPolicy
    Properties:
      Bucket: !Ref ExportBucket
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Deny
            Principal: "*"
            Action: [s3:*]
            Resource: [!GetAtt ExportBucket.Arn, !Sub "${ExportBucket.Arn}/*"]
            Condition: {Bool: {aws:SecureTransport: "false"}}

  ExportQueue:
    Type: AWS::SQS::Queue
    Properties:
      SqsManagedSseEnabled: !If [HasKey, false, true]
      KmsMasterKeyId: !If [HasKey, !Ref KmsKeyArn, !Ref AWS::NoValue]
      VisibilityTimeout: 1800
      RedrivePolicy: {deadLetterTargetArn: !GetAtt ExportDeadLetters.Arn, maxReceiveCount: 3}

  ExportDeadLetters: # tasks, which the sweep sends again, and stream batches that went unread
    Type: AWS::SQS::Queue
    Properties:
      SqsManagedSseEnabled: !If [HasKey, false, true]
      KmsMasterKeyId: !If [HasKey, !Ref KmsKeyArn, !Ref AWS::NoValue]
      MessageRetentionPeriod: 1209600

  ExportFunction:
    Type: AWS::Serverless::Function
    Metadata: {SkipBuild: true}
    Properties:
      CodeUri: functions/export
      MemorySize: 1769
      Timeout: 300
      RecursiveLoop: Allow # a task queues the next, always further along the meters, so the chain ends
      LoggingConfig: {LogGroup: !Ref ExportLogs}
      Environment:
        Variables:
          EXPORT_BUCKET: !Ref ExportBucket
          EXPORT_QUEUE: !Ref ExportQueue
      Events:
        Tasks:
          Type: SQS
          Properties:
            Queue: !GetAtt ExportQueue.Arn
            BatchSize: 1
            FunctionResponseTypes: [ReportBatchItemFailures]
            ScalingConfig: {MaximumConcurrency: 50}
      Policies:
        - !If [HasKey, !Ref KeyPolicy, !Ref AWS::NoValue]
        - !Ref NoUsersPolicy
        - !Ref OwnSourcesPolicy
        - Statement:
            - Effect: Allow
              Action: [dynamodb:GetItem, dynamodb:BatchGetItem, dynamodb:Query]
              Resource:
                - !GetAtt AccessTable.Arn
                - !GetAtt FleetTable.Arn
                - !GetAtt ReadingsTable.Arn
                - !GetAtt WorkTable.Arn
            - Effect: Allow
              Action: [dynamodb:PutItem, dynamodb:DeleteItem, dynamodb:BatchWriteItem]
              Resource: [!GetAtt WorkTable.Arn]
            - Effect: Allow
              Action: [s3:PutObject]
              Resource: [!Sub "arn:${AWS::Partition}:s3:::${ExportBucket}/*"]
            - Effect: Allow
              Action: [sqs:SendMessage]
              Resource: [!GetAtt ExportQueue.Arn]

  ExportLogs:
    Type: AWS::Logs::LogGroup
    Properties: {RetentionInDays: !Ref LogRetentionDays}

  ExportSweepFunction:
    Type: AWS::Serverless::Function
    Metadata: {SkipBuild: true}
    Properties:
      CodeUri: functions/export_sweep
      Timeout: 55
      LoggingConfig: {LogGroup: !Ref ExportSweepLogs}
      Environment:
        Variables:
          EXPORT_BUCKET: !Ref ExportBucket
          EXPORT_QUEUE: !Ref ExportQueue
      Events:
        EachMinute: {Type: Schedule, Properties: {Schedule: rate(1 minute)}}
      Policies:
        - !If [HasKey, !Ref KeyPolicy, !Ref AWS::NoValue]
        - !Ref NoUsersPolicy
        - Statement:
            - Effect: Allow
              Action: [dynamodb:BatchGetItem, dynamodb:Query]
              Resource: [!GetAtt AccessTable.Arn]
            - Effect: Allow
              Action: [dynamodb:GetItem, dynamodb:Query, dynamodb:PutItem]
              Resource: [!GetAtt WorkTable.Arn]
            - Effect: Allow
              Action: [s3:PutObject]
              Resource: [!Sub "arn:${AWS::Partition}:s3:::${ExportBucket}/*"]
            - Effect: Allow
              Action: [sqs:SendMessage]
              Resource: [!GetAtt ExportQueue.Arn]

  ExportSweepLogs:
    Type: AWS::Logs::LogGroup
    Properties: {RetentionInDays: !Ref LogRetentionDays}

  ExportWatchFunction:
    Type: AWS::Serverless::Function
    Metadata: {SkipBuild: true}
    Properties:
      CodeUri: functions/export_watch
      Timeout: 120
      LoggingConfig: {LogGroup: !Ref ExportWatchLogs}
      Environment:
        Variables:
          EXPORT_DEAD_LETTERS: !Ref ExportDeadLetters
      Events:
        Changes:
          Type: DynamoDB
          Properties:
            Stream: !GetAtt ReadingsTable.StreamArn
            StartingPosition: TRIM_HORIZON
            BatchSize: 1000
            MaximumBatchingWindowInSeconds: 30
            BisectBatchOnFunctionError: true
            MaximumRecordAgeInSeconds: 21600
            DestinationConfig:
              OnFailure: {Type: SQS, Destination: !GetAtt ExportDeadLetters.Arn}
            FilterCriteria:
              Filters:
                - Pattern: '{"eventName": ["INSERT", "MODIFY"], "dynamodb": {"Keys": {"pk": {"S": [{"suffix": "#interval"}, {"suffix": "#register"}]}}}}'
                - Pattern: '{"dynamodb": {"NewImage": {"kind": {"S": ["edit"]}}}}'
        GivenUp: # with the relay, the two readers that a stream allows
          Type: DynamoDB
          Properties:
            Stream: !GetAtt WorkTable.StreamArn
            StartingPosition: TRIM_HORIZON
            BatchSize: 1000
            MaximumBatchingWindowInSeconds: 30
            BisectBatchOnFunctionError: true
            MaximumRecordAgeInSeconds: 21600
            DestinationConfig:
              OnFailure: {Type: SQS, Destination: !GetAtt ExportDeadLetters.Arn}
            FilterCriteria:
              Filters:
                - Pattern: '{"dynamodb": {"NewImage": {"kind": {"S": ["gap"]}}}}'
      Policies:
        - !If [HasKey, !Ref KeyPolicy, !Ref AWS::NoValue]
        - !Ref NoUsersPolicy
        - !Ref OwnSourcesPolicy
        - Statement:
            - Effect: Allow
              Action: [dynamodb:BatchGetItem]
              Resource: [!GetAtt AccessTable.Arn, !GetAtt FleetTable.Arn, !GetAtt WorkTable.Arn]
            - Effect: Allow
              Action: [dynamodb:BatchWriteItem]
              Resource: [!GetAtt WorkTable.Arn]
            - Effect: Allow
              Action: [sqs:SendMessage]
              Resource: [!GetAtt ExportDeadLetters.Arn]

  ExportWatchLogs:
    Type: AWS::Logs::LogGroup
    Properties: {RetentionInDays: !Ref LogRetentionDays}

  # ---------------------------------------------------------------- Operators

  ApiFunction:
    Type: AWS::Serverless::Function
    Metadata: {SkipBuild: true}
    Properties:
      CodeUri: functions/api
      MemorySize: 1024
      VpcConfig: !If
        - HasSubnets
        - {SubnetIds: !Split [",", !Ref SubnetIds], SecurityGroupIds: !Split [",", !Ref SecurityGroupIds]}
        - !Ref AWS::NoValue
      LoggingConfig: {LogGroup: !Ref ApiLogs}
      Environment:
        Variables:
          SECRETS_KEY: !Ref KmsKeyArn
          BACKSPOOL_BUCKET: !Ref Backspool
          INGEST_QUEUE: !Ref IngestQueue
          URGENT_QUEUE: !Ref UrgentQueue
          EXPORT_BUCKET: !Ref ExportBucket
          EXPORT_QUEUE: !Ref ExportQueue
          BACKFILL_MACHINE: !Ref BackfillMachine
          SYNC_MACHINE: !Ref SyncMachine
      Events:
        Get: {Type: Api, Properties: {RestApiId: !Ref RestApi, Method: get, Path: "/api/{proxy+}"}}
        Post: {Type: Api, Properties: {RestApiId: !Ref RestApi, Method: post, Path: "/api/{proxy+}"}}
        Put: {Type: Api, Properties: {RestApiId: !Ref RestApi, Method: put, Path: "/api/{proxy+}"}}
        Patch: {Type: Api, Properties: {RestApiId: !Ref RestApi, Method: patch, Path: "/api/{proxy+}"}}
        Delete: {Type: Api, Properties: {RestApiId: !Ref RestApi, Method: delete, Path: "/api/{proxy+}"}}
        ConsoleRoot: {Type: Api, Properties: {RestApiId: !Ref RestApi, Method: get, Path: /console}}
        ConsolePage: {Type: Api, Properties: {RestApiId: !Ref RestApi, Method: get, Path: "/console/{proxy+}"}}
        ConsoleForm: {Type: Api, Properties: {RestApiId: !Ref RestApi, Method: post, Path: "/console/{proxy+}"}}
      Policies:
        - !If [HasKey, !Ref KeyPolicy, !Ref AWS::NoValue]
        - Statement:
            - Effect: Allow
              Action: [dynamodb:GetItem, dynamodb:BatchGetItem, dynamodb:Query]
              Resource:
                - !GetAtt AccessTable.Arn
                - !GetAtt FleetTable.Arn
                - !Sub ${FleetTable.Arn}/index/*
                - !GetAtt ReadingsTable.Arn
                - !GetAtt WorkTable.Arn
                - !Sub ${WorkTable.Arn}/index/*
            - Effect: Allow
              Action: [dynamodb:PutItem, dynamodb:DeleteItem, dynamodb:ConditionCheckItem]
              Resource: [!GetAtt AccessTable.Arn, !GetAtt FleetTable.Arn, !GetAtt WorkTable.Arn]
            - Effect: Allow # moving a gateway releases the readings held for its new meter
              Action: [dynamodb:PutItem, dynamodb:DeleteItem]
              Resource: [!GetAtt ReadingsTable.Arn]
            - Effect: Allow
              Action: [s3:ListBucket, s3:GetObject]
              Resource:
                - !Sub "arn:${AWS::Partition}:s3:::${Backspool}"
                - !Sub "arn:${AWS::Partition}:s3:::${Backspool}/*"
            - Effect: Allow
              Action: [sqs:SendMessage]
              Resource: [!GetAtt IngestQueue.Arn, !GetAtt ExportQueue.Arn]
            - Effect: Allow
              Action: [sqs:GetQueueAttributes]
              Resource: [!GetAtt IngestQueue.Arn, !GetAtt UrgentQueue.Arn]
            - Effect: Allow
              Action: [dynamodb:BatchWriteItem]
              Resource: [!GetAtt WorkTable.Arn]
            - Effect: Allow
              Action: [ssm:GetParameter, ssm:PutParameter, ssm:DeleteParameter]
              Resource:
                - !Sub "arn:${AWS::Partition}:ssm:${AWS::Region}:${AWS::AccountId}:parameter/metergate/${AWS::StackName}/*"
            - Effect: Allow
              Action: [states:StartExecution]
              Resource: [!Ref SyncMachine, !Ref BackfillMachine]
            - Effect: Allow
              Action: [s3:GetObject, s3:PutObject] # it writes the manifest of an abandoned export
              Resource: [!Sub "arn:${AWS::Partition}:s3:::${ExportBucket}/*"]

  ApiLogs:
    Type: AWS::Logs::LogGroup
    Properties: {RetentionInDays: !Ref LogRetentionDays}

  BootstrapFunction: # has no route: only someone with AWS credentials can invoke it
    Type: AWS::Serverless::Function
    Metadata: {SkipBuild: true}
    Properties:
      CodeUri: functions/bootstrap
      LoggingConfig: {LogGroup: !Ref BootstrapLogs}
      Policies:
        - !If [HasKey, !Ref KeyPolicy, !Ref AWS::NoValue]
        - Statement:
            - Effect: Allow
              Action: [dynamodb:GetItem, dynamodb:PutItem]
              Resource: [!GetAtt AccessTable.Arn]
            - Effect: Allow
              Action: [dynamodb:PutItem]
              Resource: [!GetAtt WorkTable.Arn]

  BootstrapLogs:
    Type: AWS::Logs::LogGroup
    Properties: {RetentionInDays: !Ref LogRetentionDays}

  # ---------------------------------------------------------------- Monitoring
  # docs/runbook.md says what to do about each alarm.

  # API Gateway's 5XXError would count every SOAP fault, which is a 500 even for a wrong password.
  GatewayFailuresFilter: # a crash, a timeout or a throttled function
    Type: AWS::Logs::MetricFilter
    Properties:
      LogGroupName: !Ref AccessLogs
      FilterPattern: '{ $.status = 502 || ($.status >= 500 && $.error != "-") }'
      MetricTransformations:
        - {MetricNamespace: !Sub "Metergate/${AWS::StackName}", MetricName: FailedRequests, MetricValue: "1"}

  MultiSpeakFailuresFilter:
    Type: AWS::Logs::MetricFilter
    Properties:
      LogGroupName: !Ref MultiSpeakLogs
      FilterPattern: '{ $.level = "ERROR" }'
      MetricTransformations:
        - {MetricNamespace: !Sub "Metergate/${AWS::StackName}", MetricName: FailedRequests, MetricValue: "1"}

  EagleFailuresFilter:
    Type: AWS::Logs::MetricFilter
    Properties:
      LogGroupName: !Ref EagleLogs
      FilterPattern: '{ $.level = "ERROR" }'
      MetricTransformations:
        - {MetricNamespace: !Sub "Metergate/${AWS::StackName}", MetricName: FailedRequests, MetricValue: "1"}

  FieldFailuresFilter:
    Type: AWS::Logs::MetricFilter
    Properties:
      LogGroupName: !Ref FieldLogs
      FilterPattern: '{ $.level = "ERROR" }'
      MetricTransformations:
        - {MetricNamespace: !Sub "Metergate/${AWS::StackName}", MetricName: FailedRequests, MetricValue: "1"}

  ApiFailuresFilter:
    Type: AWS::Logs::MetricFilter
    Properties:
      LogGroupName: !Ref ApiLogs
      FilterPattern: '{ $.level = "ERROR" }'
      MetricTransformations:
        - {MetricNamespace: !Sub "Metergate/${AWS::StackName}", MetricName: FailedRequests, MetricValue: "1"}

  ParkedDeliveriesFilter:
    Type: AWS::Logs::MetricFilter
    Properties:
      LogGroupName: !Ref DeliverLogs
      FilterPattern: '{ $.message = "notifications parked" || $.message = "notifications refused" }'
      MetricTransformations:
        - {MetricNamespace: !Sub "Metergate/${AWS::StackName}", MetricName: ParkedDeliveries, MetricValue: $.count}

  SilentCollectorsFilter:
    Type: AWS::Logs::MetricFilter
    Properties:
      LogGroupName: !Ref MetadataSweepLogs
      FilterPattern: '{ $.message = "collectors silent" }'
      MetricTransformations:
        - {MetricNamespace: !Sub "Metergate/${AWS::StackName}", MetricName: SilentCollectors, MetricValue: $.count}

  SilentCollectorsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A collector has stopped calling, so its meters' data is not arriving.
      Namespace: !Sub Metergate/${AWS::StackName}
      MetricName: SilentCollectors
      Statistic: Maximum
      Period: 900
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], []]

  FailedRequestsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: Callers are getting 5xx answers through no fault of their own.
      Namespace: !Sub Metergate/${AWS::StackName}
      MetricName: FailedRequests
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 4
      TreatMissingData: notBreaching
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], []]

  ApiDisconnectCapFilter:
    Type: AWS::Logs::MetricFilter
    Properties:
      LogGroupName: !Ref ApiLogs
      FilterPattern: '{ $.message = "disconnect cap reached" }'
      MetricTransformations:
        - {MetricNamespace: !Sub "Metergate/${AWS::StackName}", MetricName: DisconnectCapReached, MetricValue: "1"}

  MultiSpeakDisconnectCapFilter:
    Type: AWS::Logs::MetricFilter
    Properties:
      LogGroupName: !Ref MultiSpeakLogs
      FilterPattern: '{ $.message = "disconnect cap reached" }'
      MetricTransformations:
        - {MetricNamespace: !Sub "Metergate/${AWS::StackName}", MetricName: DisconnectCapReached, MetricValue: "1"}

  DisconnectCapAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A tenant has used all of its disconnects for the hour.
      Namespace: !Sub Metergate/${AWS::StackName}
      MetricName: DisconnectCapReached
      Statistic: Sum
      Period: 60
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], []]

  ParkedDeliveriesAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: Notifications have used every retry, and wait for an operator.
      Namespace: !Sub Metergate/${AWS::StackName}
      MetricName: ParkedDeliveries
      Statistic: Sum
      Period: 3600
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], []]

  FailingDeliveriesAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A destination has failed a whole round of tries. Auto-recovery goes on trying.
      Namespace: AWS/SQS
      MetricName: NumberOfMessagesSent
      Dimensions: [{Name: QueueName, Value: !GetAtt DeliveryDeadLetterQueue.QueueName}]
      Statistic: Sum
      Period: 3600
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], []]

  IngestDeadLettersAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: Frames were acknowledged to a collector, and are not stored yet.
      Namespace: AWS/SQS
      MetricName: ApproximateNumberOfMessagesVisible
      Dimensions: [{Name: QueueName, Value: !GetAtt IngestDeadLetters.QueueName}]
      Statistic: Maximum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], []]

  ReminderDeadLettersAlarm:
    Type: AWS::CloudWatch::Alarm
    Condition: MonitorsFully
    Properties:
      AlarmDescription: A read or a ping could not be attended to.
      Namespace: AWS/SQS
      MetricName: ApproximateNumberOfMessagesVisible
      Dimensions: [{Name: QueueName, Value: !GetAtt ReminderDeadLetters.QueueName}]
      Statistic: Maximum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], []]

  ExportDeadLettersAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: An export task failed, or late data went unnoticed.
      Namespace: AWS/SQS
      MetricName: ApproximateNumberOfMessagesVisible
      Dimensions: [{Name: QueueName, Value: !GetAtt ExportDeadLetters.QueueName}]
      Statistic: Maximum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], []]

  IngestQueueAgeAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: Readings are more than 15 minutes behind.
      Namespace: AWS/SQS
      MetricName: ApproximateAgeOfOldestMessage
      Dimensions: [{Name: QueueName, Value: !GetAtt IngestQueue.QueueName}]
      Statistic: Maximum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 900
      TreatMissingData: notBreaching
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], []]

  UrgentQueueAgeAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: Power events and answers are more than 2 minutes behind.
      Namespace: AWS/SQS
      MetricName: ApproximateAgeOfOldestMessage
      Dimensions: [{Name: QueueName, Value: !GetAtt UrgentQueue.QueueName}]
      Statistic: Maximum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 120
      TreatMissingData: notBreaching
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], []]

  DeliveryQueueAgeAlarm:
    Type: AWS::CloudWatch::Alarm
    Condition: MonitorsFully
    Properties:
      AlarmDescription: Notifications are late. A message may be delayed 15 minutes on purpose.
      Namespace: AWS/SQS
      MetricName: ApproximateAgeOfOldestMessage
      Dimensions: [{Name: QueueName, Value: !GetAtt DeliveryQueue.QueueName}]
      Statistic: Maximum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 1200
      TreatMissingData: notBreaching
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], []]

  DeliveryDeadLetterQueueAgeAlarm:
    Type: AWS::CloudWatch::Alarm
    Condition: MonitorsFully
    Properties:
      AlarmDescription: Auto-recovery is late. A message may be delayed 15 minutes on purpose.
      Namespace: AWS/SQS
      MetricName: ApproximateAgeOfOldestMessage
      Dimensions: [{Name: QueueName, Value: !GetAtt DeliveryDeadLetterQueue.QueueName}]
      Statistic: Maximum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 1200
      TreatMissingData: notBreaching
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], []]

  ReminderQueueAgeAlarm:
    Type: AWS::CloudWatch::Alarm
    Condition: MonitorsFully
    Properties:
      AlarmDescription: Reads and pings expire late. A message may be delayed 15 minutes on purpose.
      Namespace: AWS/SQS
      MetricName: ApproximateAgeOfOldestMessage
      Dimensions: [{Name: QueueName, Value: !GetAtt ReminderQueue.QueueName}]
      Statistic: Maximum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 1200
      TreatMissingData: notBreaching
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], []]

  ExportQueueAgeAlarm:
    Type: AWS::CloudWatch::Alarm
    Condition: MonitorsFully
    Properties:
      AlarmDescription: Export tasks are more than 2 hours behind.
      Namespace: AWS/SQS
      MetricName: ApproximateAgeOfOldestMessage
      Dimensions: [{Name: QueueName, Value: !GetAtt ExportQueue.QueueName}]
      Statistic: Maximum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 7200
      TreatMissingData: notBreaching
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], []]

  MetadataPingMachineAlarm:
    Type: AWS::CloudWatch::Alarm
    Condition: MonitorsFully
    Properties:
      AlarmDescription: More than 10 metadata pings failed in an hour. One silent meter is no emergency.
      Metrics:
        - {Id: all, Expression: SUM(METRICS())}
        - Id: failed
          ReturnData: false
          MetricStat: {Stat: Sum, Period: 3600, Metric: {Namespace: AWS/States, MetricName: ExecutionsFailed,
            Dimensions: [{Name: StateMachineArn, Value: !Ref MetadataPingMachine}]}}
        - Id: timed_out
          ReturnData: false
          MetricStat: {Stat: Sum, Period: 3600, Metric: {Namespace: AWS/States, MetricName: ExecutionsTimedOut,
            Dimensions: [{Name: StateMachineArn, Value: !Ref MetadataPingMachine}]}}
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 10
      TreatMissingData: notBreaching
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], []]

  BackfillMachineAlarm:
    Type: AWS::CloudWatch::Alarm
    Condition: MonitorsFully
    Properties:
      AlarmDescription: A backfill execution failed.
      Metrics:
        - {Id: all, Expression: SUM(METRICS())}
        - Id: failed
          ReturnData: false
          MetricStat: {Stat: Sum, Period: 300, Metric: {Namespace: AWS/States, MetricName: ExecutionsFailed,
            Dimensions: [{Name: StateMachineArn, Value: !Ref BackfillMachine}]}}
        - Id: timed_out
          ReturnData: false
          MetricStat: {Stat: Sum, Period: 300, Metric: {Namespace: AWS/States, MetricName: ExecutionsTimedOut,
            Dimensions: [{Name: StateMachineArn, Value: !Ref BackfillMachine}]}}
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], []]

  SyncMachineAlarm:
    Type: AWS::CloudWatch::Alarm
    Condition: MonitorsFully
    Properties:
      AlarmDescription: A CIS sync failed.
      Metrics:
        - {Id: all, Expression: SUM(METRICS())}
        - Id: failed
          ReturnData: false
          MetricStat: {Stat: Sum, Period: 300, Metric: {Namespace: AWS/States, MetricName: ExecutionsFailed,
            Dimensions: [{Name: StateMachineArn, Value: !Ref SyncMachine}]}}
        - Id: timed_out
          ReturnData: false
          MetricStat: {Stat: Sum, Period: 300, Metric: {Namespace: AWS/States, MetricName: ExecutionsTimedOut,
            Dimensions: [{Name: StateMachineArn, Value: !Ref SyncMachine}]}}
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], []]

  BackgroundErrorsAlarm:
    Type: AWS::CloudWatch::Alarm
    Condition: MonitorsFully
    Properties:
      AlarmDescription: A sweep or a stream's reader has been failing for 10 minutes.
      Metrics:
        - {Id: all, Expression: SUM(METRICS())}
        - Id: metadata_sweep
          ReturnData: false
          MetricStat: {Stat: Sum, Period: 300, Metric: {Namespace: AWS/Lambda, MetricName: Errors,
            Dimensions: [{Name: FunctionName, Value: !Ref MetadataSweepFunction}]}}
        - Id: backfill_sweep
          ReturnData: false
          MetricStat: {Stat: Sum, Period: 300, Metric: {Namespace: AWS/Lambda, MetricName: Errors,
            Dimensions: [{Name: FunctionName, Value: !Ref BackfillSweepFunction}]}}
        - Id: survey
          ReturnData: false
          MetricStat: {Stat: Sum, Period: 300, Metric: {Namespace: AWS/Lambda, MetricName: Errors,
            Dimensions: [{Name: FunctionName, Value: !Ref SurveyFunction}]}}
        - Id: relay
          ReturnData: false
          MetricStat: {Stat: Sum, Period: 300, Metric: {Namespace: AWS/Lambda, MetricName: Errors,
            Dimensions: [{Name: FunctionName, Value: !Ref RelayFunction}]}}
        - Id: outbound_sweep
          ReturnData: false
          MetricStat: {Stat: Sum, Period: 300, Metric: {Namespace: AWS/Lambda, MetricName: Errors,
            Dimensions: [{Name: FunctionName, Value: !Ref OutboundSweepFunction}]}}
        - Id: export_sweep
          ReturnData: false
          MetricStat: {Stat: Sum, Period: 300, Metric: {Namespace: AWS/Lambda, MetricName: Errors,
            Dimensions: [{Name: FunctionName, Value: !Ref ExportSweepFunction}]}}
        - Id: export_watch
          ReturnData: false
          MetricStat: {Stat: Sum, Period: 300, Metric: {Namespace: AWS/Lambda, MetricName: Errors,
            Dimensions: [{Name: FunctionName, Value: !Ref ExportWatchFunction}]}}
      EvaluationPeriods: 2
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], []]

  StreamAgeAlarm:
    Type: AWS::CloudWatch::Alarm
    Condition: MonitorsFully
    Properties:
      AlarmDescription: A table's stream is more than 15 minutes behind. It keeps 24 hours.
      Metrics:
        - {Id: all, Expression: MAX(METRICS())}
        - Id: relay
          ReturnData: false
          MetricStat: {Stat: Maximum, Period: 300, Metric: {Namespace: AWS/Lambda, MetricName: IteratorAge,
            Dimensions: [{Name: FunctionName, Value: !Ref RelayFunction}]}}
        - Id: export_watch
          ReturnData: false
          MetricStat: {Stat: Maximum, Period: 300, Metric: {Namespace: AWS/Lambda, MetricName: IteratorAge,
            Dimensions: [{Name: FunctionName, Value: !Ref ExportWatchFunction}]}}
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 900000
      TreatMissingData: notBreaching
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], []]

  RecursionAlarm:
    Type: AWS::CloudWatch::Alarm
    Condition: MonitorsFully
    Properties:
      AlarmDescription: Lambda took a chain of messages for a loop, and dropped an invocation.
      Metrics:
        - {Id: all, Expression: SUM(METRICS())}
        - Id: ingest
          ReturnData: false
          MetricStat: {Stat: Sum, Period: 300, Metric: {Namespace: AWS/Lambda, MetricName: RecursiveInvocationsDropped,
            Dimensions: [{Name: FunctionName, Value: !Ref IngestFunction}]}}
        - Id: deliver
          ReturnData: false
          MetricStat: {Stat: Sum, Period: 300, Metric: {Namespace: AWS/Lambda, MetricName: RecursiveInvocationsDropped,
            Dimensions: [{Name: FunctionName, Value: !Ref DeliverFunction}]}}
        - Id: remind
          ReturnData: false
          MetricStat: {Stat: Sum, Period: 300, Metric: {Namespace: AWS/Lambda, MetricName: RecursiveInvocationsDropped,
            Dimensions: [{Name: FunctionName, Value: !Ref RemindFunction}]}}
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], []]

  LambdaErrorsAlarm: # one metric, in place of the alarms on each sweep and workflow
    Type: AWS::CloudWatch::Alarm
    Condition: MonitorsLeanly
    Properties:
      AlarmDescription: Some function in this account and region has been failing for 10 minutes.
      Namespace: AWS/Lambda
      MetricName: Errors
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 2
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], []]

  Dashboard:
    Type: AWS::CloudWatch::Dashboard
    Condition: MonitorsFully
    Properties:
      DashboardName: !Sub ${AWS::StackName}-${AWS::Region}
      DashboardBody: !Sub |
        {"widgets": [
          {"type": "alarm", "width": 24, "height": 4, "properties": {"title": "Alarms", "alarms": [
            "${SilentCollectorsAlarm.Arn}",
            "${FailedRequestsAlarm.Arn}", "${ParkedDeliveriesAlarm.Arn}", "${FailingDeliveriesAlarm.Arn}",
            "${DisconnectCapAlarm.Arn}",
            "${IngestDeadLettersAlarm.Arn}", "${ReminderDeadLettersAlarm.Arn}", "${ExportDeadLettersAlarm.Arn}",
            "${IngestQueueAgeAlarm.Arn}", "${UrgentQueueAgeAlarm.Arn}", "${DeliveryQueueAgeAlarm.Arn}",
            "${DeliveryDeadLetterQueueAgeAlarm.Arn}", "${ReminderQueueAgeAlarm.Arn}", "${ExportQueueAgeAlarm.Arn}",
            "${MetadataPingMachineAlarm.Arn}", "${BackfillMachineAlarm.Arn}", "${SyncMachineAlarm.Arn}",
            "${BackgroundErrorsAlarm.Arn}", "${StreamAgeAlarm.Arn}", "${RecursionAlarm.Arn}"]}},
          {"type": "metric", "width": 12, "properties": {"title": "Requests", "region": "${AWS::Region}", "stat": "Sum", "metrics": [
            ["AWS/ApiGateway", "Count", "ApiName", "${AWS::StackName}"],
            [".", "4XXError", ".", "."],
            ["Metergate/${AWS::StackName}", "FailedRequests"]]}},
          {"type": "metric", "width": 12, "properties": {"title": "Latency, p99", "region": "${AWS::Region}", "stat": "p99", "metrics": [
            ["AWS/Lambda", "Duration", "FunctionName", "${MultiSpeakFunction}", {"label": "MultiSpeakFunction"}],
            ["...", "${EagleFunction}", {"label": "EagleFunction"}],
            ["...", "${FieldFunction}", {"label": "FieldFunction"}],
            ["...", "${ApiFunction}", {"label": "ApiFunction"}]]}},
          {"type": "metric", "width": 12, "properties": {"title": "Oldest message", "region": "${AWS::Region}", "stat": "Maximum", "metrics": [
            ["AWS/SQS", "ApproximateAgeOfOldestMessage", "QueueName", "${IngestQueue.QueueName}", {"label": "IngestQueue"}],
            ["...", "${UrgentQueue.QueueName}", {"label": "UrgentQueue"}],
            ["...", "${DeliveryQueue.QueueName}", {"label": "DeliveryQueue"}],
            ["...", "${DeliveryDeadLetterQueue.QueueName}", {"label": "DeliveryDeadLetterQueue"}],
            ["...", "${ReminderQueue.QueueName}", {"label": "ReminderQueue"}],
            ["...", "${ExportQueue.QueueName}", {"label": "ExportQueue"}]]}},
          {"type": "metric", "width": 12, "properties": {"title": "Dead letters", "region": "${AWS::Region}", "stat": "Maximum", "metrics": [
            ["AWS/SQS", "ApproximateNumberOfMessagesVisible", "QueueName", "${IngestDeadLetters.QueueName}", {"label": "IngestDeadLetters"}],
            ["...", "${ReminderDeadLetters.QueueName}", {"label": "ReminderDeadLetters"}],
            ["...", "${ExportDeadLetters.QueueName}", {"label": "ExportDeadLetters"}],
            ["Metergate/${AWS::StackName}", "ParkedDeliveries", {"stat": "Sum"}]]}},
          {"type": "metric", "width": 12, "properties": {"title": "Failed workflows", "region": "${AWS::Region}", "stat": "Sum", "metrics": [
            ["AWS/States", "ExecutionsFailed", "StateMachineArn", "${MetadataPingMachine}", {"label": "MetadataPingMachine"}],
            ["...", "${BackfillMachine}", {"label": "BackfillMachine"}],
            ["...", "${SyncMachine}", {"label": "SyncMachine"}]]}},
          {"type": "metric", "width": 12, "properties": {"title": "Lambda, whole region", "region": "${AWS::Region}", "stat": "Sum", "metrics": [
            ["AWS/Lambda", "Errors"],
            [".", "Throttles"],
            [".", "ConcurrentExecutions", {"stat": "Maximum"}]]}},
          {"type": "metric", "width": 12, "properties": {"title": "Write units", "region": "${AWS::Region}", "stat": "Sum", "metrics": [
            ["AWS/DynamoDB", "ConsumedWriteCapacityUnits", "TableName", "${AccessTable}", {"label": "AccessTable"}],
            ["...", "${FleetTable}", {"label": "FleetTable"}],
            ["...", "${ReadingsTable}", {"label": "ReadingsTable"}],
            ["...", "${WorkTable}", {"label": "WorkTable"}]]}},
          {"type": "metric", "width": 12, "properties": {"title": "Throttled writes", "region": "${AWS::Region}", "stat": "Sum", "metrics": [
            ["AWS/DynamoDB", "WriteThrottleEvents", "TableName", "${AccessTable}", {"label": "AccessTable"}],
            ["...", "${FleetTable}", {"label": "FleetTable"}],
            ["...", "${ReadingsTable}", {"label": "ReadingsTable"}],
            ["...", "${WorkTable}", {"label": "WorkTable"}]]}}
        ]}

Outputs:
  BaseUrl:
    Value: !If
      - HasDomain
      - !Sub https://${DomainName}
      - !Sub https://${RestApi}.execute-api.${AWS::Region}.${AWS::URLSuffix}/live
  DomainTarget:
    Condition: HasDomain
    Value: !GetAtt Domain.RegionalDomainName
  BootstrapFunction:
    Value: !Ref BootstrapFunction
  ExportBucket:
    Value: !Ref ExportBucket
