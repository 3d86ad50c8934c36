import type { z } from 'zod';
import { showPlace } from '../api/json-syntax.js';
import { firstFault } from '../api/schema-fault.js';
import { spelledFor } from '../api/spelling.js';
import { CliError } from './exit.js';
import { readTextFile } from './files.js';

// How commands read a user's JSON or YAML file.

/** The YAML parser is slow to load, and most commands read no file. */
const reader = () => import('../api/json-or-yaml.js');

/** `text` is the content of `file`. A syntax error names the file, the line, the column and the cause. */
export async function parseDataFile(file: string, text: string): Promise<unknown> {
  const { FileSyntaxError, parseJsonOrYaml } = await reader();
  try {
    return parseJsonOrYaml(text);
  } catch (error) {
    throw error instanceof FileSyntaxError ? new CliError(error.in(file)) : error;
  }
}

/** Reads standard input for `-`. An empty file gives null. */
export function readDataFile(file: string): Promise<unknown> {
  return parseDataFile(file, readTextFile(file));
}

/** A policy document as JSON text, so that the server cannot take an empty file for "no document". */
export async function readPolicyFile(file: string): Promise<string> {
  return JSON.stringify(await readDataFile(file));
}

/** Also checks the content, forgiving quoted numbers and the case of a choice, and points at the first fault. */
export async function readDataFileAs<T>(file: string, schema: z.ZodType<T>): Promise<T> {
  const text = readTextFile(file);
  const result = schema.safeParse(spelledFor(schema, await parseDataFile(file, text)));
  if (result.success) return result.data;
  const { path, problem } = firstFault(result.error, 'the file');
  const place = (await reader()).placeOf(text, path);
  throw new CliError(`${file}${place ? `, ${showPlace(place)}` : ''}: ${problem}`);
}
