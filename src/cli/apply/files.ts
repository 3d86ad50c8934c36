import { configItems, config as configSchema, SECTIONS, type Section, type WrittenConfig } from '../../api/apply.js';
import { placeOf } from '../../api/json-or-yaml.js';
import { showPlace } from '../../api/json-syntax.js';
import { firstFault } from '../../api/schema-fault.js';
import { spelledFor } from '../../api/spelling.js';
import { parseDataFile } from '../data-file.js';
import { CliError, EXIT } from '../exit.js';
import { readTextFile } from '../files.js';
import { readCsvItems } from './csv-items.js';

/** Where a part of an item stands, as `FILE, line 3`. */
type Origin = (within: readonly PropertyKey[]) => string;

/** The files of one apply as one configuration, which remembers where each item came from. */
export class ConfigFiles {
  #name: { readonly text: string; readonly from: string } | undefined;
  readonly #sections = new Map<Section, { item: unknown; origin: Origin }[]>();

  static async read(files: readonly string[], name: string | undefined): Promise<ConfigFiles> {
    const read = new ConfigFiles();
    if (name !== undefined) read.#setName(name, '--name');
    for (const file of files) {
      const text = readTextFile(file);
      if (/\.[ct]sv$/i.test(file)) read.#addCsv(file, text);
      else read.#addDocument(file, text, await parseDataFile(file, text));
    }
    return read;
  }

  get config(): WrittenConfig {
    const sections = [...this.#sections].map(([section, entries]) => [section, entries.map(({ item }) => item)]);
    return { name: this.#name?.text, ...Object.fromEntries(sections) };
  }

  /** Turns the server's `config.volumes[3].name: …` into the file and the line. */
  locate(detail: string): string {
    const [, section, index, within = '', cause] = /^config\.(\w+)\[(\d+)\](\S*?): (.*)$/s.exec(detail) ?? [];
    const origin = this.#sections.get(section as Section)?.[Number(index)]?.origin;
    if (!origin) return detail;
    const path = [...within.matchAll(/\[(\d+)\]|[^.[]+/g)].map(([key, number]) => (number ? Number(number) : key));
    return `${origin(path)}: ${within ? `${within.slice(1)}: ` : ''}${cause}`;
  }

  #setName(text: string, from: string): void {
    if (this.#name && this.#name.text !== text) {
      const first = `${this.#name.from} names the configuration "${this.#name.text}"`;
      throw new CliError(`${first}, and ${from} "${text}"; apply them one at a time, or give one name`, EXIT.usage);
    }
    this.#name = { text, from };
  }

  #add(section: Section, written: unknown, origin: Origin): void {
    const schema = configItems[section];
    const isClean = schema.safeParse(written).success;
    const item = isClean ? written : spelledFor(schema, written);
    const error = isClean ? undefined : schema.safeParse(item).error;
    if (error) {
      const { path, problem } = firstFault(error, `an item of ${section}`);
      throw new CliError(`${origin(path)}: ${problem}`);
    }
    if (!this.#sections.get(section)?.push({ item, origin })) this.#sections.set(section, [{ item, origin }]);
  }

  #addCsv(file: string, text: string): void {
    for (const { section, line, item } of readCsvItems(file, text))
      this.#add(section, item, () => `${file}, line ${line}`);
  }

  #addDocument(file: string, text: string, content: unknown): void {
    const where: Origin = (path) => {
      const place = placeOf(text, path);
      return place ? `${file}, ${showPlace(place)}` : file;
    };
    // With --prune, a file that was emptied by mistake would delete all that it owned.
    if (content === null) throw new CliError(`${file} is empty`);
    if (typeof content !== 'object' || Array.isArray(content)) {
      throw new CliError(`${file} must hold sections such as "volumes:", or be a table whose name ends in .csv`);
    }
    // A section whose last item was deleted reads as null.
    const entries = Object.entries(content).map(([key, value]) => [key, value ?? (key === 'name' ? undefined : [])]);
    const outline = Object.fromEntries(entries.map(([key, value]) => [key, Array.isArray(value) ? [] : value]));
    const result = configSchema.safeParse(spelledFor(configSchema, outline));
    if (!result.success) {
      const { path, problem } = firstFault(result.error, 'the file');
      throw new CliError(`${where(path)}: ${problem}`);
    }
    if (result.data.name !== undefined) this.#setName(result.data.name, file);
    for (const section of SECTIONS) {
      const items: readonly unknown[] = Reflect.get(content, section) ?? [];
      for (const [index, item] of items.entries()) this.#add(section, item, (path) => where([section, index, ...path]));
    }
  }
}
