/** The other names of the attribute types that RFC 4514 section 3 lists. */
const SHORT_TYPES = new Map(
  Object.entries({
    cn: ['2.5.4.3', 'commonname'],
    c: ['2.5.4.6', 'countryname'],
    l: ['2.5.4.7', 'localityname'],
    st: ['2.5.4.8', 'stateorprovincename'],
    street: ['2.5.4.9', 'streetaddress'],
    o: ['2.5.4.10', 'organizationname'],
    ou: ['2.5.4.11', 'organizationalunitname'],
    dc: ['0.9.2342.19200300.100.1.25', 'domaincomponent'],
    uid: ['0.9.2342.19200300.100.1.1', 'userid'],
  }).flatMap(([short, others]) => others.map((other) => [other, short] as const)),
);

/** A type, a value and what ends it. Quotes, semicolons and "OID." are the older forms of RFC 2253 section 4. */
const PAIR =
  /\s*(?:oid\.)?([a-z][a-z\d-]*|\d+(?:\.\d+)+)\s*=(?:\s*"((?:[^"\\]|\\.)*)"\s*|((?:[^,;+\\]|\\.)*))([,;+]|$)/isy;

/** A value as directories compare names: without regard to case or to runs of spaces. */
export const foldValue = (value: string): string =>
  value.normalize('NFC').toLowerCase().replace(/ +/g, ' ').replace(/^ | $/g, '');

const unescaped = (value: string): string =>
  value.replace(/((?:\\[\da-f]{2})+)|\\(.)/gis, (_, hex: string | undefined, character: string) =>
    hex ? Buffer.from(hex.replaceAll('\\', ''), 'hex').toString() : character,
  );

/** The relative names of a DN, leaf first, each a list of types, in lower case, and values. Undefined if it is no DN. */
export function parseDn(dn: string): [type: string, value: string][][] | undefined {
  const names: [string, string][][] = [[]];
  PAIR.lastIndex = 0;
  for (let pair = PAIR.exec(dn); pair; pair = PAIR.exec(dn)) {
    const [, written = '', quoted, plain = '', end] = pair;
    const type = written.toLowerCase();
    names.at(-1)?.push([SHORT_TYPES.get(type) ?? type, unescaped(quoted ?? plain)]);
    if (end === '') return names;
    if (end !== '+') names.push([]);
  }
  return undefined;
}

const canonicalParts = (dn: string) =>
  parseDn(dn)?.map((pairs) =>
    pairs
      .map(([type, value]) => `${type}=${JSON.stringify(foldValue(value))}`)
      .sort()
      .join('+'),
  );

/** The same text for every way of writing one DN. */
export const canonicalDn = (dn: string): string | undefined => canonicalParts(dn)?.join(',');

/** How many levels `dn` lies below `base`: 0 if it is the base, and undefined if it lies elsewhere. */
export function depthBelow(dn: string, base: string): number | undefined {
  const [own = [], above = []] = [canonicalParts(dn), canonicalParts(base)];
  const depth = own.length - above.length;
  return depth >= 0 && above.every((part, at) => part === own[depth + at]) ? depth : undefined;
}

/** The domain components at the end of a DN, as a DN of their own and as a DNS name. */
export function domainOf(dn: string): { dn: string; name: string } {
  const parts = (parseDn(dn) ?? []).map(([first]) => first ?? ['', '']);
  const labels = parts.slice(parts.findLastIndex(([type]) => type !== 'dc') + 1).map(([, value]) => value);
  return { dn: labels.map((label) => `dc=${label}`).join(','), name: labels.join('.') };
}
