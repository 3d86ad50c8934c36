import { type RecordMaker, recordMaker } from '../record-maker.js';
import { KnownValues, ValueReader, ValueWriter } from './values.js';

/** The records that have the same fields in the same order. Code makes records, so there are few shapes. */
interface Shape<R> {
  readonly number: number;
  readonly names: readonly string[];
  /** The values of the first record of this shape. */
  readonly sample: readonly unknown[];
  readonly known: readonly KnownValues[];
  readonly make: RecordMaker<R>;
}

/**
 * Turns JSON records into bytes and back, whatever their fields. The bytes give the number of a shape, and then the
 * position and the value of each field that differs from its sample. Only the codec that made them can read them.
 */
export class Codec<R extends object> {
  readonly #shapes: Shape<R>[] = [];
  readonly #writer = new ValueWriter();

  /** The result holds until the next call. */
  pack(record: R): { readonly bytes: Buffer; readonly length: number } {
    const { number, sample, known } = this.#shapeOf(record);
    const values = Object.values(record);
    const writer = this.#writer;
    writer.length = 0;
    writer.uint16(number);
    known.forEach((ofField, position) => {
      if (Object.is(values[position], sample[position])) return;
      writer.uint8(position);
      writer.value(values[position], ofField);
    });
    return writer;
  }

  readonly unpack = (bytes: Buffer, start: number, end: number): R => {
    const reader = new ValueReader(bytes, start);
    const shape = this.#shapes[reader.uint16()];
    if (!shape) throw new Error('a packed record has an unknown shape');
    const values = shape.sample.slice();
    while (reader.at < end) {
      const position = reader.uint8();
      values[position] = reader.value(shape.known[position]);
    }
    return shape.make(values);
  };

  #shapeOf(record: R): Shape<R> {
    const names = Object.keys(record);
    const fits = (shape: Shape<R>) =>
      shape.names.length === names.length && shape.names.every((name, position) => name === names[position]);
    return this.#shapes.find(fits) ?? this.#addShape(names, Object.values(record));
  }

  #addShape(names: readonly string[], sample: readonly unknown[]): Shape<R> {
    const known = names.map(() => new KnownValues());
    const shape = { number: this.#shapes.length, names, sample, known, make: recordMaker<R>(names) };
    this.#shapes.push(shape);
    return shape;
  }
}
