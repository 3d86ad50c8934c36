import { Document, isScalar, visit } from 'yaml';
import { printableLines } from '../../api/printable.js';

const PLAIN = /^\w[\w.@/:-]*$/;
const LONGEST_INLINE_LIST = 4;

/** One value a line, so that a diff shows what changed. Any text that a reader could take for more is in quotes. */
export function toYaml(config: object): string {
  const document = new Document(config, { aliasDuplicateObjects: false, compat: 'yaml-1.1' });
  visit(document, {
    Scalar(_, node) {
      if (typeof node.value === 'string' && !PLAIN.test(node.value)) node.type = 'QUOTE_DOUBLE';
    },
    Seq(_, node) {
      node.flow = node.items.length <= LONGEST_INLINE_LIST && node.items.every(isScalar);
    },
  });
  const text = document.toString({ lineWidth: 0, doubleQuotedAsJSON: true, flowCollectionPadding: false });
  // Commands take this character for a sign of a file that is not UTF-8.
  return printableLines(text).replaceAll('\uFFFD', '\\ufffd');
}
