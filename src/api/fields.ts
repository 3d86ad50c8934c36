import { z } from 'zod';
import { nameFault } from '../policy/model/names.js';

// Fields that several routes share.

/** The name of an identity, a group or a policy. */
export const name = z
  .string()
  .max(1024)
  .normalize('NFC')
  .superRefine((text, context) => {
    const message = nameFault(text);
    if (message) context.addIssue({ code: 'custom', message });
  });

export const volumeName = z
  .string()
  .regex(
    /^[A-Za-z0-9][A-Za-z0-9._-]{0,127}$/,
    'must be 1 to 128 of A-Z a-z 0-9 . _ - and begin with a letter or digit',
  );

/** A name that is only looked up, so one that nothing could bear is unknown rather than malformed. */
export const reference = z.string().min(1).max(1024);

export const secret = z.string().min(1).max(4096);

export const description = z.string().max(1024);

export const reason = z.string().max(1024);

/** An RFC 3339 time in a reply. */
export const time = z.iso.datetime();

/** An RFC 3339 time in a request, read as milliseconds since the epoch. */
export const timeInput = z.iso
  .datetime({ offset: true, error: 'must be an RFC 3339 time such as 2030-01-31T12:00:00Z' })
  .transform(Date.parse)
  .refine((ms) => ms >= 0 && ms <= Date.UTC(9999, 11, 31, 23, 59, 59, 999), 'must lie in the years 1970 to 9999');

export function showTime(ms: number): string;
export function showTime(ms: number | null): string | null;
export function showTime(ms: number | null): string | null {
  return ms === null ? null : new Date(ms).toISOString();
}

export const MAX_LABELS = 64;
const LABEL_KEY = /^[\p{L}\p{N}_][\p{L}\p{M}\p{N}._:/@+-]{0,127}$/u;
const LABEL_KEY_RULE = 'a key must be 1 to 128 letters, digits or . _ : / @ + -';
// Not a pattern in the schema, since many OpenAPI tools cannot read Unicode classes.
const labelKey = z
  .string()
  .refine((key) => LABEL_KEY.test(key), LABEL_KEY_RULE)
  .describe(LABEL_KEY_RULE);
const labelValue = z.string().max(1024);

export const labels = z.record(labelKey, labelValue);
/** In a merge patch, null removes one key or all of them. */
export const labelsPatch = z.record(labelKey, labelValue.nullable()).nullable();

export const csr = z.string().min(1).describe('PEM, or base64 DER');
export const ttlSeconds = z.int().positive();
export const noFields = z.strictObject({});

export const pageQuery = z.strictObject({
  limit: z.coerce.number<number>().int().min(1).max(1000).default(100),
  cursor: z.string().max(2048).optional(),
});

/** For the lists that can be counted. */
export const countedQuery = pageQuery.extend({
  total: z.enum(['true', 'false']).optional().describe('Also count all that match, on the first page'),
});

/** For the lists of named things. */
export const sortedQuery = countedQuery.extend({
  sort: z.enum(['name', '-name', 'createdAt', '-createdAt']).optional().describe('A minus reverses the order'),
});

export type PageQuery = z.output<typeof pageQuery>;

export interface Page<T> {
  items: T[];
  nextCursor: string | null;
  total?: number | undefined;
}

export function pageOf<T extends z.ZodType>(item: T) {
  return z.object({ items: z.array(item), nextCursor: z.string().nullable() });
}

export function countedPageOf<T extends z.ZodType>(item: T) {
  return pageOf(item).extend({ total: z.int().optional() });
}

/** RFC 9457. */
export const problem = z.object({
  type: z.string(),
  title: z.string(),
  status: z.int(),
  code: z.string(),
  detail: z.string(),
});

export type Problem = z.output<typeof problem>;
