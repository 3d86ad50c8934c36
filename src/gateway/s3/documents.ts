import { checkedKey, checkId } from './address.js';
import { malformedXml } from './errors.js';
import { childrenNamed, type Element, readXml, writeXml } from './xml.js';

/** Enough for the 10,000 parts of an upload, or the 1,000 longest keys. */
export const LONGEST_DOCUMENT_BYTES = 4 * 1024 * 1024;
const MOST_KEYS = 1000;

const CHECKSUMS = ['CRC32', 'CRC32C', 'CRC64NVME', 'SHA1', 'SHA256'].map((name) => `Checksum${name}`);

/** The children that each element may have. Any other element holds only text. */
const CHILDREN = new Map([
  ['Delete', ['Object', 'Quiet']],
  ['Object', ['Key', 'VersionId', 'ETag', 'LastModifiedTime', 'Size']],
  ['CompleteMultipartUpload', ['Part']],
  ['Part', ['PartNumber', 'ETag', ...CHECKSUMS]],
  ['Tagging', ['TagSet']],
  ['TagSet', ['Tag']],
  ['Tag', ['Key', 'Value']],
  ['CreateBucketConfiguration', ['LocationConstraint']],
]);
const REPEATED = ['Object', 'Part', 'Tag'];

function checkShape(parent: Element): void {
  const allowed = CHILDREN.get(parent.name);
  if (allowed && parent.text.trim()) throw malformedXml(`<${parent.name}> takes no text`);
  const seen = new Set<string>();
  for (const child of parent.children) {
    if (!allowed?.includes(child.name)) throw malformedXml(`<${parent.name}> takes no <${child.name}>`);
    if (seen.has(child.name)) throw malformedXml(`<${parent.name}> has two of <${child.name}>`);
    if (!REPEATED.includes(child.name)) seen.add(child.name);
    checkShape(child);
  }
}

/** Each key of a bulk delete is held to the rules for one in an address. */
function checkDeletions(root: Element): void {
  const objects = childrenNamed(root, 'Object');
  if (objects.length === 0 || objects.length > MOST_KEYS) throw malformedXml(`name from 1 to ${MOST_KEYS} objects`);
  for (const object of objects) {
    checkedKey(childrenNamed(object, 'Key')[0]?.text ?? '');
    for (const { text } of childrenNamed(object, 'VersionId')) if (text) checkId('VersionId', text);
  }
}

/** Checks a client's document and writes it anew, so that the backend's parser meets only what ours has understood. */
export function rewriteDocument(bytes: Buffer, rootName: string): Buffer {
  const root = readXml(bytes);
  if (root.name !== rootName) throw malformedXml(`it must be a <${rootName}>`);
  checkShape(root);
  if (rootName === 'Delete') checkDeletions(root);
  return writeXml(root);
}
