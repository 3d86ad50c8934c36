import { z } from 'zod';
import { invalid } from '../../../core/errors/refusal.js';

/** One address, without header fields (RFC 8555 section 7.3). Its domain may be a single label. */
const MAILTO = /^mailto:[\w.!$&'*+=^`{|}~%/#-]+@[a-z0-9](?:[a-z0-9.-]*[a-z0-9])?$/i;

export const contactField = z.array(z.string().max(320)).max(10).nullish();

/** Contacts are only shown to managers. Nothing is sent to them. */
export function checkContacts(contacts: string[]): string[] {
  for (const [at, contact] of contacts.entries()) {
    if (!/^mailto:/i.test(contact)) throw invalid('UNSUPPORTED_CONTACT', `contact[${at}]: only mailto: is supported`);
    if (!MAILTO.test(contact)) throw invalid('INVALID_CONTACT', `contact[${at}]: must be one e-mail address`);
  }
  return contacts;
}
