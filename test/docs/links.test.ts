import { existsSync } from 'node:fs';
import { join, posix } from 'node:path';
import { expect, test } from 'vitest';
import { listFiles } from '../../scripts/imports/read.js';
import { anchorsIn, ROOT, readPage, relativeLinksIn } from './markdown.js';

const PAGES = [...listFiles(ROOT).filter((file) => file.endsWith('.md')), 'certs-dev/README.md'];

function resolveLink(page, link) {
  const [path, anchor] = link.split('#').map(decodeURIComponent);
  return { file: path === '' ? page : posix.join(posix.dirname(page), path), anchor };
}

function brokenLinks(page, markdown) {
  return relativeLinksIn(markdown).filter((link) => {
    const { file, anchor } = resolveLink(page, link);
    if (!existsSync(join(ROOT, file))) return true;
    return anchor !== undefined && file.endsWith('.md') && !anchorsIn(readPage(file)).includes(anchor);
  });
}

test('every relative link leads to a file, and to a heading in it', () => {
  expect(PAGES.flatMap((page) => brokenLinks(page, readPage(page)).map((link) => `${page}: ${link}`))).toEqual([]);
});

test('a missing file or heading is noticed', () => {
  const markdown = '[a](gone.md), [`b`](../README.md#gone), [c](#gone), [d](../README.md#limits), `[e](code.md)`';
  expect(brokenLinks('docs/README.md', markdown)).toEqual(['gone.md', '../README.md#gone', '#gone']);
});

test("the manual's index leads to every page of it", () => {
  const index = 'docs/README.md';
  const listed = relativeLinksIn(readPage(index)).map((link) => resolveLink(index, link).file);
  expect(PAGES.filter((page) => page.startsWith('docs/') && page !== index && !listed.includes(page))).toEqual([]);
});
