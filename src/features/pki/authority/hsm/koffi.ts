import { createRequire } from 'node:module';

// koffi calls C libraries. It is an optional package, so the build must not need its types.

export type CType = string | object;

export interface Library {
  func(prototype: string): (...args: unknown[]) => unknown;
}

interface Koffi {
  load(file: string): Library;
  sizeof(type: CType): number;
  pointer(type: CType): CType;
  inout(type: CType): CType;
  struct(members: Record<string, CType>): CType;
  proto(result: CType, parameters: CType[]): CType;
  encode(target: Buffer, type: CType, value: unknown): void;
  decode(pointer: unknown, offset: number, type: CType): unknown;
  call(pointer: unknown, type: CType, ...args: unknown[]): number | bigint;
}

export const koffi: Koffi = createRequire(import.meta.url)('koffi');
