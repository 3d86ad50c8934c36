const policy = (...Statement: object[]) => ({ Version: '2012-10-17', Statement });

export const TEMPLATES: Record<string, object> = {
  'Read a volume group': policy({
    Sid: 'Read',
    Effect: 'Allow',
    Action: ['volume:Read'],
    Resource: ['volume:GROUP/*'],
  }),
  'A home volume for each': policy({
    Sid: 'Home',
    Effect: 'Allow',
    Action: ['volume:*'],
    Resource: [`volume:homes/\${user.name}`],
  }),
  'Never delete': policy({ Sid: 'NoDeletes', Effect: 'Deny', Action: ['volume:Delete'], Resource: ['*'] }),
  'Write from one network only': policy({
    Sid: 'OneNetwork',
    Effect: 'Deny',
    Action: ['volume:Write', 'volume:Delete'],
    Resource: ['*'],
    Condition: { NotIpAddress: { 'aws:SourceIp': '192.0.2.0/24' } },
  }),
  'Own rows, masked column': policy(
    {
      Sid: 'OwnRegion',
      Effect: 'Allow',
      Action: ['SELECT'],
      Resource: ['CATALOG.public.TABLE'],
      RowFilter: `region = \${user.attr.region}`,
    },
    {
      Sid: 'HideEmail',
      Effect: 'Mask',
      Action: ['SELECT'],
      Resource: ['CATALOG.public.TABLE'],
      MaskedColumns: { email: "'hidden'" },
    },
  ),
};
