import { stringify as forBrowsers } from 'csv-stringify/browser/esm/sync';
import { stringify as forNode } from 'csv-stringify/sync';
import { describe, expect, test } from 'vitest';
import { safeCsv } from '../../src/api/csv.js';

describe.each([
  ['Node', forNode],
  ['browsers', forBrowsers],
])('CSV for %s', (_, stringify) => {
  test.each([
    ['=1+1', "'=1+1"],
    ['-1', "'-1"],
    ['x;=1+1;', "x;'=1+1;"],
    ['x\t "@y\n+z', `"x\t ""'@y\n'+z"`],
    ['b=c; d-e', 'b=c; d-e'],
  ])('holds no formula, even for a spreadsheet that splits on semicolons or tabs (%#)', (cell, written) => {
    expect(safeCsv(stringify, [['a', cell]])).toBe(`a,${written}\n`);
  });

  test('escapes control characters in text and inside objects, and keeps numbers and booleans', () => {
    const row = { text: '\u001b[2J', list: ['\u202e'], number: -1, flag: false, none: null };
    expect(safeCsv(stringify, [row], { header: true, bom: true })).toBe(
      '\uFEFFtext,list,number,flag,none\n\\u001b[2J,"[""\\u202e""]",-1,false,\n',
    );
  });
});
