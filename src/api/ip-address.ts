import { z } from 'zod';

const RULE = 'must be an IP address such as 192.0.2.10 or 2001:db8::10';
const anyAddress = z.union([z.ipv4(), z.ipv6()]);

/** Some clients take these for another address: the unspecified ones for loopback, and IPv4 inside IPv6 for itself. */
const AMBIGUOUS = /^(?:0\.0\.0\.0|::(?:(?:ffff:)?[\da-f]+:[\da-f]+)?)$/;

/** One host's address, read into the spelling of RFC 5952. */
export const ipAddress = z
  .string()
  .max(45, RULE)
  .refine((text) => anyAddress.safeParse(text).success, { error: RULE, abort: true })
  .overwrite((text) =>
    text.includes(':') && URL.canParse(`http://[${text}]`) ? new URL(`http://[${text}]`).hostname.slice(1, -1) : text,
  )
  .refine((text) => !AMBIGUOUS.test(text), 'must be the address of one host, with IPv4 written as IPv4');
