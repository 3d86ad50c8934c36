import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

export const readPage = (page) => readFileSync(resolve(ROOT, page), 'utf8');

const FENCED = /^( *)```(.*)\n([\s\S]*?)^\1```$/gm;

/** The fenced blocks of a page. `marks` are the words after the language, and `heading` is the last one above it. */
export function blocksIn(markdown) {
  return [...markdown.matchAll(FENCED)].map(({ 1: indent, 2: info, 3: body, index }) => {
    const [language, ...marks] = info.trim().split(/\s+/);
    const above = markdown.slice(0, index);
    const text = body.replace(new RegExp(`^${indent}`, 'gm'), '');
    return { language, marks, text, line: above.split('\n').length, heading: headingsIn(above).at(-1) };
  });
}

const proseOf = (markdown) => markdown.replace(FENCED, '');

const headingsIn = (markdown) => [...proseOf(markdown).matchAll(/^#+ +(.*)$/gm)].map(([, heading]) => heading);

/** The anchors that GitHub gives to the headings. */
export function anchorsIn(markdown) {
  const slugs = headingsIn(markdown).map((heading) =>
    heading
      .replace(/\]\([^)]*\)/g, '')
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, '')
      .replaceAll(' ', '-'),
  );
  return slugs.map((slug, at) => {
    const earlier = slugs.slice(0, at).filter((other) => other === slug).length;
    return earlier === 0 ? slug : `${slug}-${earlier}`;
  });
}

/** The targets of links and images, apart from those that name a scheme. */
export function relativeLinksIn(markdown) {
  const prose = proseOf(markdown).replace(/`[^`\n]*`/g, '');
  const targets = [...prose.matchAll(/\]\(([^)\s]+)[^)]*\)|^\[[^\]]+\]: +(\S+)/gm)].map(
    ([, inline, defined]) => inline ?? defined,
  );
  return targets.filter((target) => !/^[a-z]+:/.test(target));
}
