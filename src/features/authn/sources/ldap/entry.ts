import { foldValue, parseDn } from '../dn.js';

export interface Entry {
  readonly dn: string;
  /** By attribute description, in lower case. */
  readonly values: Map<string, Buffer[]>;
}

export const bytesOf = (entry: Entry, attribute: string): Buffer[] => entry.values.get(attribute.toLowerCase()) ?? [];

export const textsOf = (entry: Entry, attribute: string): string[] => bytesOf(entry, attribute).map(String);

/** Of several names, the one in the DN, or else the least: values have no order, and the choice must not vary. */
export function nameOf(entry: Entry, attribute: string): string | undefined {
  const names = textsOf(entry, attribute).sort();
  const inDn = names.length > 1 ? parseDn(entry.dn)?.[0]?.map(([, value]) => foldValue(value)) : undefined;
  return (names.find((name) => inDn?.includes(foldValue(name))) ?? names[0])?.normalize('NFC');
}
