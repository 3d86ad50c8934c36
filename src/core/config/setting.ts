import { z } from 'zod';

/** One setting. Its key in the table gives its flag, its variable and its key in a config file. */
export interface Setting<T = unknown> {
  readonly help: string;
  readonly form: 'value' | 'path' | 'switch' | 'list';
  /** What stands for the value in the help text. */
  readonly placeholder: string;
  /** Reads the text of a flag or a variable as well as a config file's typed value, and supplies the default. */
  readonly schema: z.ZodType<T>;
}

export function text<T>(placeholder: string, help: string, schema: z.ZodType<T>): Setting<T> {
  return { help, form: 'value', placeholder, schema };
}

/** In a config file, a relative path starts at that file. */
export function path(placeholder: string, help: string): Setting<string | undefined> {
  return { help, form: 'path', placeholder, schema: z.string().min(1).optional() };
}

export function integer(fallback: number, min: number, max: number, help: string): Setting<number> {
  const error = `must be a whole number from ${min} to ${max}`;
  const fromText = (value: unknown) =>
    typeof value === 'string' && /^\d+$/.test(value.trim()) ? Number(value) : value;
  const schema = z.preprocess(fromText, z.int(error).min(min, error).max(max, error).default(fallback));
  return { help, form: 'value', placeholder: 'N', schema };
}

export function toggle(help: string): Setting<boolean> {
  const schema = z.union([z.boolean(), z.stringbool()], 'must be true or false').default(false);
  return { help, form: 'switch', placeholder: '', schema };
}

/** A repeated flag, a variable with commas, or a list in a config file. */
export function list(
  placeholder: string,
  help: string,
  item: z.ZodType<string>,
  fallback: string[],
): Setting<string[]> {
  const split = (value: unknown) => (typeof value === 'string' ? value.split(',').map((part) => part.trim()) : [value]);
  const flatten = (value: unknown) => (value === undefined ? fallback : [value].flat().flatMap(split));
  return { help, form: 'list', placeholder, schema: z.preprocess(flatten, z.array(item).min(1)) };
}
