import { isUtf8 } from 'node:buffer';
import { DAY_MS } from '../../../../api/time.js';
import { type ExternalGroup, type Person, readAttributes, SourceError } from '../person.js';
import { bytesOf, type Entry, nameOf, textsOf } from './entry.js';
import type { Layout } from './layout.js';

const ACCOUNTDISABLE = 2;
const KRB5_KDB_DISALLOW_ALL_TIX = 0x40;
/** Windows counts tenths of a microsecond from 1601. */
const FILETIME_EPOCH = Date.UTC(1601, 0, 1);

/** RFC 4517 section 3.3.13. NaN if it is malformed. */
function generalizedTime(text: string): number {
  const parts = /^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)?(\d\d)?(?:[.,]\d+)?(?:Z|([+-]\d\d)(\d\d)?)$/.exec(text);
  if (!parts) return Number.NaN;
  const [, year, month, day, hour, minute = '00', second = '00', zone = '+00', zoneMinute = '00'] = parts;
  return Date.parse(`${year}-${month}-${day}T${hour}:${minute}:${second}${zone}:${zoneMinute}`);
}

type Marks = Record<string, (value: string, now: number) => boolean>;

const isTrue = (value: string) => value.toLowerCase() === 'true';

/** A time that cannot be read counts as past. */
const hasCome = (time: string, now: number) => !(generalizedTime(time) > now);

/**
 * What shows that an account was turned off or has run out. A lockout after wrong passwords is not among them:
 * any unauthenticated client can cause one, and it must not suspend anybody.
 */
const DISABLED_WHEN: Marks = {
  userAccountControl: (flags) => (Number(flags) & ACCOUNTDISABLE) !== 0,
  accountExpires: (ticks, now) => Number(ticks) > 0 && FILETIME_EPOCH + Number(ticks) / 10_000 <= now,
  // The password policy's mark for a lock that an administrator set.
  pwdAccountLockedTime: (time) => time.startsWith('00000101'),
  pwdStartTime: (time, now) => !(generalizedTime(time) <= now),
  pwdEndTime: hasCome,
  shadowExpire: (days, now) => Number(days) > 0 && Number(days) * DAY_MS <= now,
  // 389 Directory Server also computes it for the members of an inactivated role.
  nsAccountLock: isTrue,
  krbPrincipalExpiration: hasCome,
  krbTicketFlags: (flags) => (Number(flags) & KRB5_KDB_DISALLOW_ALL_TIX) !== 0,
};

/** What shows that a password is good only for choosing another, although a bind with it may succeed. */
const MUST_CHANGE_WHEN: Marks = {
  pwdReset: isTrue,
  krbPasswordExpiration: hasCome,
  // The mark that 389 Directory Server leaves at a reset. Any other time counts only if its policy says so at the bind.
  passwordExpirationTime: (time) => generalizedTime(time) === 0,
};

const bearsAny = (marks: Marks, entry: Entry, now: number) =>
  Object.entries(marks).some(([attribute, applies]) => textsOf(entry, attribute).some((value) => applies(value, now)));

export const isDisabled = (entry: Entry, now: number) => bearsAny(DISABLED_WHEN, entry, now);

export const mustChangePassword = (entry: Entry, now: number) => bearsAny(MUST_CHANGE_WHEN, entry, now);

export function accountAttributes(layout: Layout): string[] {
  return [
    ...new Set([
      layout.idAttribute,
      layout.nameAttribute,
      ...Object.keys(DISABLED_WHEN),
      ...Object.keys(MUST_CHANGE_WHEN),
      ...Object.values(layout.attributeMappings),
      ...(layout.memberAttributes.includes('memberuid') ? ['uid'] : []),
      ...(layout.activeDirectory ? ['objectSid', 'primaryGroupID'] : ['gidNumber']),
    ]),
  ];
}

const isGuid = (attribute: string) => attribute.toLowerCase() === 'objectguid';

/** Windows stores the first three fields of a GUID little-endian (MS-DTYP 2.3.4.2). This swaps them either way. */
function guidFields(bytes: Buffer): Buffer[] {
  const field = (from: number, to: number) => Buffer.from(bytes.subarray(from, to));
  return [field(0, 4).reverse(), field(4, 6).reverse(), field(6, 8).reverse(), field(8, 10), field(10, 16)];
}

function showValue(attribute: string, bytes: Buffer): string {
  if (isGuid(attribute) && bytes.length === 16) {
    return guidFields(bytes)
      .map((part) => part.toString('hex'))
      .join('-');
  }
  return bytes.toString(isUtf8(bytes) && !bytes.includes(0) ? 'utf8' : 'hex');
}

/** A value that was shown, as a filter has to give it. */
export const storedValue = (attribute: string, shown: string): string | Buffer =>
  isGuid(attribute) ? Buffer.concat(guidFields(Buffer.from(shown.replaceAll('-', ''), 'hex'))) : shown;

export const shownValues = (entry: Entry, attribute: string) =>
  bytesOf(entry, attribute).map((bytes) => showValue(attribute, bytes));

export function personOf(entry: Entry, groups: readonly ExternalGroup[], layout: Layout, now: number): Person {
  const shown = (attribute: string) => shownValues(entry, attribute);
  const unreadable = (attribute: string) =>
    new SourceError('unavailable', `${entry.dn} shows no single ${attribute}; check the preset, and bindDn's rights`);

  const [externalId, another] = shown(layout.idAttribute);
  if (!externalId || another !== undefined) throw unreadable(layout.idAttribute);
  const name = nameOf(entry, layout.nameAttribute);
  if (name === undefined) throw unreadable(layout.nameAttribute);
  // Every account there has it, so its absence would hide that the account is disabled.
  if (layout.activeDirectory && shown('userAccountControl').length === 0) throw unreadable('userAccountControl');

  return {
    externalId,
    name,
    groups,
    attributes: readAttributes(layout.attributeMappings, shown),
    disabled: isDisabled(entry, now),
  };
}
