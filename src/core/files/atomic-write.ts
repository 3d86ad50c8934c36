import { closeSync, fchownSync, fsyncSync, openSync, renameSync, rmSync, writeFileSync } from 'node:fs';

export interface FileAccess {
  /** Give 0o600 for a secret. */
  readonly mode: 0o600 | 0o644;
  /** Only root may give one. */
  readonly owner?: { readonly uid: number; readonly gid: number } | undefined;
}

/** A file in the making, under a temporary name. It has its mode and its owner before it has any content. */
class Draft {
  readonly path: string;
  readonly #file: string;
  readonly #descriptor: number;

  constructor(file: string, { mode, owner }: FileAccess) {
    this.#file = file;
    this.path = `${file}.${process.pid}.tmp`;
    // Whatever has that name may be a link, or readable by others, so it is never written through.
    rmSync(this.path, { force: true });
    this.#descriptor = openSync(this.path, 'wx', mode);
    try {
      if (owner) fchownSync(this.#descriptor, owner.uid, owner.gid);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  append(chunk: Buffer | string): void {
    writeFileSync(this.#descriptor, chunk);
  }

  publish(): void {
    fsyncSync(this.#descriptor);
    renameSync(this.path, this.#file);
  }

  /** Discards the draft, unless it was published. */
  close(): void {
    closeSync(this.#descriptor);
    rmSync(this.path, { force: true });
  }
}

/** Readers see the old file or the whole new one. Follow with `syncFolder` if the new one must outlast a power cut. */
export function writeAtomically(file: string, content: Buffer | string, access: FileAccess): void {
  const draft = new Draft(file, access);
  try {
    draft.append(content);
    draft.publish();
  } finally {
    draft.close();
  }
}

/** Appends a file's content piece by piece. It may read back what it has written, from the path `draft`. */
export type Fill<T> = (append: (chunk: Buffer | string) => void, draft: string) => Promise<T>;

/** Like `writeAtomically`, for content that may not fit in memory. The file appears only if `fill` succeeds. */
export async function streamAtomically<T>(file: string, fill: Fill<T>, access: FileAccess): Promise<T> {
  const draft = new Draft(file, access);
  try {
    const result = await fill((chunk) => draft.append(chunk), draft.path);
    draft.publish();
    return result;
  } finally {
    draft.close();
  }
}

/** Puts on disk which files the folder has. */
export function syncFolder(folder: string): void {
  const descriptor = openSync(folder, 'r');
  try {
    fsyncSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}
