import { isUtf8 } from 'node:buffer';
import { malformedXml } from './errors.js';

// As much of XML as S3's documents use. There are no DTDs, and so no entities that could grow or name a file.

/** It has either text or children. Attributes are not kept. */
export interface Element {
  readonly name: string;
  text: string;
  readonly children: Element[];
}

const MOST_ELEMENTS = 100_000;
const DEEPEST = 16;
const NAMESPACE = 'http://s3.amazonaws.com/doc/2006-03-01/';

const NAME = '[A-Za-z_][\\w.:-]{0,63}';
const SPACE = '[ \\t\\n]';
const ATTRIBUTE = `${SPACE}+${NAME}${SPACE}*=${SPACE}*(?:"[^"<]*"|'[^'<]*')`;
const START_TAG = new RegExp(`<(${NAME})(?:${ATTRIBUTE}){0,8}${SPACE}*(/?)>`, 'y');
const END_TAG = new RegExp(`</(${NAME})${SPACE}*>`, 'y');
const DECLARATION = /^\uFEFF?(?:<\?xml[ \t\n][^<>]*\?>)?/;
const REFERENCE = /&(?:(lt|gt|amp|quot|apos)|#(\d{1,7})|#x([\da-fA-F]{1,6}));/y;
const NAMED: Readonly<Record<string, string>> = { lt: '<', gt: '>', amp: '&', quot: '"', apos: "'" };

const isBlank = (text: string) => !/[^ \t\n]/.test(text);

export function element(name: string, content: string | Element[] = ''): Element {
  return typeof content === 'string' ? { name, text: content, children: [] } : { name, text: '', children: content };
}

export const childrenNamed = (parent: Element, name: string): Element[] =>
  parent.children.filter((child) => child.name === name);

export const textIn = (parent: Element, name: string): string | undefined => childrenNamed(parent, name)[0]?.text;

class Reader {
  readonly #document = element('');
  readonly #open = [this.#document];
  /** The text since the last tag. */
  #pieces: string[] = [];
  #elements = 0;
  #at: number;

  constructor(private readonly source: string) {
    const [declaration = ''] = DECLARATION.exec(source) ?? [];
    if (/encoding(?![ \t\n]*=[ \t\n]*["']utf-8["'])/i.test(declaration)) throw malformedXml('it must be in UTF-8');
    this.#at = declaration.length;
  }

  read(): Element {
    while (this.#at < this.source.length) this.#readNext();
    this.#takeSpace();
    const [root, second] = this.#document.children;
    if (!root || second || this.#open.length > 1) throw malformedXml('it must be one whole element');
    return root;
  }

  #readNext(): void {
    const startsWith = (text: string) => this.source.startsWith(text, this.#at);
    if (startsWith('&')) this.#pieces.push(this.#readReference());
    else if (!startsWith('<')) this.#pieces.push(this.#match(/[^<&]+/y)[0]);
    else if (startsWith('<!--')) this.#readBetween('<!--', '-->');
    else if (startsWith('<![CDATA[')) this.#pieces.push(this.#readBetween('<![CDATA[', ']]>'));
    else if (startsWith('</')) this.#close(this.#match(END_TAG)[1]);
    else {
      const [, name = '', isEmpty] = this.#match(START_TAG);
      this.#start(name);
      if (isEmpty) this.#close(name);
    }
  }

  #match(pattern: RegExp): RegExpExecArray {
    pattern.lastIndex = this.#at;
    const match = pattern.exec(this.source);
    if (!match) throw malformedXml(`it has something unexpected at character ${this.#at + 1}`);
    this.#at = pattern.lastIndex;
    return match;
  }

  #readBetween(opening: string, closing: string): string {
    const start = this.#at + opening.length;
    const end = this.source.indexOf(closing, start);
    if (end < 0) throw malformedXml(`${closing} is missing`);
    this.#at = end + closing.length;
    return this.source.slice(start, end);
  }

  #readReference(): string {
    const [, name, decimal, hex = ''] = this.#match(REFERENCE);
    if (name) return NAMED[name] ?? '';
    const code = decimal ? Number(decimal) : Number.parseInt(hex, 16);
    const isCharacter = code > 0 && code <= 0x10_ffff && (code < 0xd800 || code > 0xdfff);
    if (!isCharacter) throw malformedXml('it refers to a character that does not exist');
    return String.fromCodePoint(code);
  }

  #takeSpace(): void {
    if (!this.#pieces.every(isBlank)) throw malformedXml('it has text between elements');
    this.#pieces = [];
  }

  #start(name: string): void {
    if (++this.#elements > MOST_ELEMENTS) throw malformedXml(`it has over ${MOST_ELEMENTS} elements`);
    if (this.#open.length > DEEPEST) throw malformedXml('it is nested too deeply');
    this.#takeSpace();
    const started = element(name);
    this.#open.at(-1)?.children.push(started);
    this.#open.push(started);
  }

  #close(name: string | undefined): void {
    const closed = this.#open.pop();
    if (!closed || closed.name !== name) throw malformedXml(`</${name}> closes nothing`);
    if (closed.children.length === 0) closed.text = this.#pieces.splice(0).join('');
    this.#takeSpace();
  }
}

/** Gives the root element, or throws an S3Error. */
export function readXml(bytes: Buffer): Element {
  if (!isUtf8(bytes) || bytes.includes(0)) throw malformedXml('it is not UTF-8');
  // XML 1.0 section 2.11: every line end reads as LF.
  return new Reader(bytes.toString().replace(/\r\n?/g, '\n')).read();
}

const ESCAPES: Readonly<Record<string, string>> = { '<': '&lt;', '>': '&gt;', '&': '&amp;' };

function write({ name, text, children }: Element, attributes = ''): string {
  const escaped = text.replace(/[<>&\p{Cc}\u2028]/gu, (mark) => ESCAPES[mark] ?? `&#${mark.charCodeAt(0)};`);
  return `<${name}${attributes}>${escaped}${children.map((child) => write(child)).join('')}</${name}>`;
}

/** S3's errors alone have no namespace. */
export function writeXml(root: Element): Buffer {
  const namespace = root.name === 'Error' ? '' : ` xmlns="${NAMESPACE}"`;
  return Buffer.from(`<?xml version="1.0" encoding="UTF-8"?>\n${write(root, namespace)}`);
}
