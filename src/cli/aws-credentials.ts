import { Option } from 'commander';
import { printJson, say, shellWord } from './output.js';

interface Credentials {
  readonly accessKeyId: string;
  readonly secretAccessKey: string;
  readonly sessionToken?: string;
  readonly expiration: string | null;
}

/** The forms in which AWS's tools read credentials. */
const FORMATS = {
  env: ({ accessKeyId, secretAccessKey, sessionToken }: Credentials) =>
    say(
      `export AWS_ACCESS_KEY_ID=${shellWord(accessKeyId)}`,
      `export AWS_SECRET_ACCESS_KEY=${shellWord(secretAccessKey)}`,
      // One left over from earlier credentials would be sent along, and refused.
      sessionToken ? `export AWS_SESSION_TOKEN=${shellWord(sessionToken)}` : 'unset AWS_SESSION_TOKEN',
    ),
  process: ({ accessKeyId, secretAccessKey, sessionToken, expiration }: Credentials) =>
    printJson({
      Version: 1,
      AccessKeyId: accessKeyId,
      SecretAccessKey: secretAccessKey,
      SessionToken: sessionToken,
      Expiration: expiration ?? undefined,
    }),
};

export type Format = keyof typeof FORMATS;

export function formatOption(): Option {
  const help = "for AWS's tools: as shell variables, or as the output of a credential_process";
  return new Option('--format <FORMAT>', help).choices(Object.keys(FORMATS));
}

export function printCredentials(format: Format, credentials: Credentials): void {
  FORMATS[format](credentials);
}
