/** The audit log's two files, FILE and FILE.1. They hold whole lines only, even if the disk fills. */
import { appendFile, type FileHandle, open, rename, stat } from "node:fs/promises";
import { invalid } from "../../common/errors.js";
import { causeOf } from "../../common/files.js";
import { printable } from "../../common/text.js";

const MODE = 0o600;
const NEWLINE = 0x0a;

export interface Appended {
  /** How many of the lines, from the first, are now in the log. */
  readonly lines: number;
  /** Why the others are not. */
  readonly failure?: string;
}

function bytesOf(lines: readonly string[]): number {
  return lines.reduce((sum, line) => sum + Buffer.byteLength(line), 0);
}

/** How many of the lines, from the first, fit in this many bytes. */
function countWithin(lines: readonly string[], bytes: number): number {
  let left = bytes;
  for (const [index, line] of lines.entries()) {
    left -= Buffer.byteLength(line);
    if (left < 0) return index;
  }
  return lines.length;
}

/** A power cut can leave half a line, and so can a full disk under a file that may only be appended to. */
async function endsMidLine(handle: FileHandle, size: number): Promise<boolean> {
  if (size === 0) return false;
  const { buffer } = await handle.read(Buffer.alloc(1), 0, 1, size - 1);
  return buffer[0] !== NEWLINE;
}

/** A disk that fills takes the first part of a write. What it took of the last line is cut off again. */
async function appendWhole(handle: FileHandle, size: number, lines: readonly string[]): Promise<Appended> {
  try {
    await handle.appendFile(lines.join(""));
    return { lines: lines.length };
  } catch (error) {
    const whole = countWithin(lines, (await handle.stat()).size - size);
    // If this fails too, the next append ends the torn line.
    await handle.truncate(size + bytesOf(lines.slice(0, whole))).catch(() => {});
    return { lines: whole, failure: causeOf(error) };
  }
}

export class AuditFile {
  private constructor(
    private readonly path: string,
    private readonly fileBytes: number,
  ) {}

  /** @param maxBytes For both files together. */
  static async open(path: string, maxBytes: number): Promise<AuditFile> {
    await appendFile(path, "", { mode: MODE }).catch((error: unknown) => {
      throw invalid(`cannot write the audit log ${printable(path)}: ${causeOf(error)}`);
    });
    return new AuditFile(path, Math.floor(maxBytes / 2));
  }

  /** Each line ends with a newline. Only one append may be under way. */
  async append(lines: readonly string[]): Promise<Appended> {
    let done = 0;
    try {
      // A pipe or a terminal is not ours to rotate or to cut.
      if ((await stat(this.path).catch(() => undefined))?.isFile() === false) {
        await appendFile(this.path, lines.join(""));
        return { lines: lines.length };
      }
      for (;;) {
        const { lines: added, failure } = await this.#fill(lines.slice(done));
        done += added;
        if (failure !== undefined) return { lines: done, failure };
        if (done === lines.length) return { lines: done };
        await rename(this.path, `${this.path}.1`);
      }
    } catch (error) {
      return { lines: done, failure: causeOf(error) };
    }
  }

  /** Appends as many of the lines as FILE has room for. It is opened each time, since another program may move it. */
  async #fill(lines: readonly string[]): Promise<Appended> {
    const handle = await open(this.path, "a+", MODE);
    try {
      let { size } = await handle.stat();
      if (await endsMidLine(handle, size)) size += (await handle.write("\n")).bytesWritten;
      // An empty file takes a line of any length, or that line would rotate the files for ever.
      const count = Math.max(countWithin(lines, this.fileBytes - size), size === 0 ? 1 : 0);
      return await appendWhole(handle, size, lines.slice(0, count));
    } finally {
      await handle.close();
    }
  }
}
