/** Keeps what was loaded from some files as current as they are. */
import { createHash } from "node:crypto";
import { realpathSync, watch } from "node:fs";
import { basename, dirname } from "node:path";
import { messageOf } from "../../common/errors.js";
import { readLimited } from "../../common/files.js";
import { Serial } from "../../common/serial.js";

/** Long enough for an editor to finish, and for a key to follow its certificate. */
const SETTLE_MS = 200;

export interface Reloader {
  /** Loads the files, changed or not. */
  reload(): Promise<void>;
  close(): void;
}

async function fingerprint(files: readonly string[]): Promise<string> {
  const hash = createHash("sha256");
  for (const file of files) hash.update(await readLimited(file).catch(messageOf));
  return hash.digest("hex");
}

/**
 * Loads files now, which may throw, and again when they change, which only reports. Their folders are
 * watched, as editors and Kubernetes replace a file and do not write to it.
 */
export async function loadAndWatch(
  files: readonly string[],
  load: (isReload: boolean) => Promise<void>,
  report: (error: unknown) => void,
): Promise<Reloader> {
  let seen = await fingerprint(files);
  await load(false);
  const loads = new Serial();
  const check = (always = false): Promise<void> =>
    loads.run(async () => {
      const now = await fingerprint(files);
      if (now === seen && !always) return;
      seen = now;
      await load(true).then(() => report(undefined), report);
    });

  let timer: NodeJS.Timeout | undefined;
  const watchers = [...new Set(files.flatMap((file) => [file, realpathSync(file)]))].map((file) =>
    watch(dirname(file), { persistent: false }, (_, name) => {
      if (name && name !== basename(file) && !name.startsWith("..")) return;
      clearTimeout(timer);
      timer = setTimeout(check, SETTLE_MS).unref();
    }).on("error", report),
  );
  return {
    reload: () => check(true),
    close() {
      clearTimeout(timer);
      for (const watcher of watchers) watcher.close();
    },
  };
}
