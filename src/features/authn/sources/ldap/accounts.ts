import { isUtf8 } from 'node:buffer';
import { DAY_MS } from '../../../../api/time.js';
import { type ExternalGroup, mapAttributes, type Person, SourceError } from '../person.js';
import { bytesOf, type Entry, nameOf, textsOf } from './entry.js';
import type { Layout } from './layout.js';

const ACCOUNTDISABLE = 2;
/** Windows counts tenths of a microsecond from 1601. */
const FILETIME_EPOCH = Date.UTC(1601, 0, 1);

/** RFC 4517 section 3.3.13. NaN if it is malformed. */
function generalizedTime(text: string): number {
  const parts = /^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)?(\d\d)?(?:[.,]\d+)?(?:Z|([+-]\d\d)(\d\d)?)$/.exec(text);
  if (!parts) return Number.NaN;
  const [, year, month, day, hour, minute = '00', second = '00', zone = '+00', zoneMinute = '00'] = parts;
  return Date.parse(`${year}-${month}-${day}T${hour}:${minute}:${second}${zone}:${zoneMinute}`);
}

/**
 * What shows that an account was turned off or has run out. A lockout after wrong passwords is not among them:
 * any unauthenticated client can cause one, and it must not suspend anybody.
 */
const DISABLED_WHEN: Record<string, (value: string, now: number) => boolean> = {
  userAccountControl: (flags) => (Number(flags) & ACCOUNTDISABLE) !== 0,
  accountExpires: (ticks, now) => Number(ticks) > 0 && FILETIME_EPOCH + Number(ticks) / 10_000 <= now,
  // The password policy's mark for a lock that an administrator set.
  pwdAccountLockedTime: (time) => time.startsWith('00000101'),
  pwdStartTime: (time, now) => !(generalizedTime(time) <= now),
  pwdEndTime: (time, now) => !(generalizedTime(time) > now),
  shadowExpire: (days, now) => Number(days) > 0 && Number(days) * DAY_MS <= now,
  nsAccountLock: (locked) => locked.toLowerCase() === 'true',
};

export function accountAttributes(layout: Layout): string[] {
  return [
    ...new Set([
      layout.idAttribute,
      layout.nameAttribute,
      ...Object.keys(DISABLED_WHEN),
      ...Object.values(layout.attributeMappings),
      ...(layout.usesMemberUid ? ['uid'] : []),
      ...(layout.activeDirectory ? ['objectSid', 'primaryGroupID'] : []),
    ]),
  ];
}

function showValue(attribute: string, bytes: Buffer): string {
  if (attribute.toLowerCase() === 'objectguid' && bytes.length === 16) {
    // As Windows shows it: the first three fields are little-endian (MS-DTYP 2.3.4.2).
    const field = (from: number, to: number) => Buffer.from(bytes.subarray(from, to));
    const fields = [field(0, 4).reverse(), field(4, 6).reverse(), field(6, 8).reverse(), field(8, 10), field(10, 16)];
    return fields.map((part) => part.toString('hex')).join('-');
  }
  return bytes.toString(isUtf8(bytes) && !bytes.includes(0) ? 'utf8' : 'hex');
}

export const shownValues = (entry: Entry, attribute: string) =>
  bytesOf(entry, attribute).map((bytes) => showValue(attribute, bytes));

export const isDisabled = (entry: Entry, now: number) =>
  Object.entries(DISABLED_WHEN).some(([attribute, applies]) =>
    textsOf(entry, attribute).some((value) => applies(value, now)),
  );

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
    attributes: mapAttributes(layout.attributeMappings, shown),
    disabled: isDisabled(entry, now),
  };
}
