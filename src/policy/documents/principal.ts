// An identity as AWS's tools and policies know it.

/** certgate has no accounts, and AWS's tools need one. */
export const AWS_ACCOUNT = '000000000000';

export const userArn = (name: string): string => `arn:aws:iam::${AWS_ACCOUNT}:user/${name}`;
