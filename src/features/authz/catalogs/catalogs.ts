import type { Catalog } from '../../../api/catalogs.js';
import { showTime } from '../../../api/fields.js';
import type { Keyring } from '../../../core/db/keyring.js';
import { privateTable } from '../../../core/db/replicated-table.js';
import { seal, unseal } from '../../../core/db/sealing.js';
import { found } from '../../../core/errors/refusal.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { Entities } from '../../../policy/model/entities.js';
import { Table } from '../../../policy/model/table.js';

export interface CatalogRecord {
  /** The catalog's name. */
  readonly id: string;
  readonly sealedUrl: string;
  readonly createdAt: number;
  readonly updatedAt: number;
}

export const catalogRows = privateTable<CatalogRecord>({
  name: 'catalogs',
  fields: { id: 'value', sealedUrl: 'value', createdAt: 'time', updatedAt: 'time' },
  create: () => new Table(),
});

export const catalogResource = (name: string) => `catalog:${name}`;
const placeOf = (name: string) => `catalogs/${name}`;

export function catalogNamed(entities: Entities, name: string): CatalogRecord {
  return found(catalogRows.in(entities).get(name), 'catalog', name);
}

/** The catalog that was asked for, or else the only one. */
export function evidentCatalog(entities: Entities, asked: string | undefined): string | undefined {
  const [only, another] = catalogRows.in(entities).values();
  return asked ?? (another ? undefined : only?.id);
}

export function showCatalog({ id, createdAt, updatedAt }: CatalogRecord): Catalog {
  return { name: id, createdAt: showTime(createdAt), updatedAt: showTime(updatedAt) };
}

export function urlOf(keyring: Keyring, { id, sealedUrl }: CatalogRecord): string {
  return unseal(keyring.data, placeOf(id), sealedUrl).toString();
}

export function putCatalog(unit: UnitOfWork, keyring: Keyring, name: string, url: string): CatalogRecord {
  const { createdAt = unit.now } = unit.current(catalogRows, name) ?? {};
  const sealedUrl = seal(keyring.data, placeOf(name), url);
  unit.audit('sql:PutCatalog', catalogResource(name));
  return unit.put(catalogRows, { id: name, sealedUrl, createdAt, updatedAt: unit.now });
}

export function deleteCatalog(unit: UnitOfWork, { id }: CatalogRecord): void {
  unit.remove(catalogRows, id);
  unit.audit('sql:DeleteCatalog', catalogResource(id));
}
