import { ANY_TEXT } from '../glob.js';
import { hasType, TABLE_PREFIX } from '../names.js';
import type { ResourcePattern } from '../resources.js';

/**
 * For each pattern that could name a catalog or a schema, such as `biz` or `biz.crm`, one for the tables under it.
 * Only a statement that takes access away is read so: an Allow covers what it spells out, and no more.
 */
export function containerPatterns(patterns: readonly ResourcePattern[]): ResourcePattern[] {
  return patterns.flatMap((pattern) => {
    const { template, outline } = pattern;
    const isTyped = hasType(outline);
    const coversAlready = template.at(-1) === ANY_TEXT;
    if ((isTyped && !outline.startsWith(TABLE_PREFIX)) || coversAlready || outline.split('.').length > 2) return [];
    const type = isTyped ? '' : TABLE_PREFIX;
    return [
      { ...pattern, template: [...(type ? [type] : []), ...template, '.', ANY_TEXT], outline: `${type}${outline}.*` },
    ];
  });
}
