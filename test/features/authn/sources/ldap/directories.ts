import { expect } from 'vitest';
import { sourceSettingsSchema } from '../../../../../src/api/source-settings.js';
import { ldapDirectory } from '../../../../../src/features/authn/sources/ldap/directory.js';

export const directoryOf = (server, overrides = {}, now = Date.now) =>
  ldapDirectory(sourceSettingsSchema.parse(server.settings(overrides)), now);

export const listed = async (directory, name) =>
  (await directory.listPeople()).people.find((person) => person.name === name);

export const groupNames = (person) => person.groups.map(({ name }) => name).sort();

export const failure = (kind, pattern) => ({ name: 'SourceError', kind, message: expect.stringMatching(pattern) });

export const WRONG = { kind: 'credentials', message: 'wrong user name or password' };
