/** Selects a page. Another program may have left the device on any, so nothing is assumed from an earlier transaction. */
import { PAGE } from "./commands.js";
import { failure, type Link, Unsteady } from "./link.js";

/** For a part whose PAGE can be read. It is written only if it must change. */
export async function selectPage(link: Link, page: number): Promise<void> {
  link.page ??= await link.readByte(PAGE);
  if (link.page === page) return;
  link.page = undefined;
  await link.writeByte(PAGE, page);
  // A part with firmware may need a moment after the write, which the first read gives it.
  const actual = (await link.readByte(PAGE)) === page ? page : await link.readByte(PAGE);
  link.page = actual;
  if (actual === page) return;
  const advice = "check the part, its number of pages, its write protection and whether it needs a PEC";
  throw failure(link, "DEVICE_FAULT", `PAGE reads ${actual} after ${page} was written; ${advice}`);
}

/** After a failed transfer. A part that was reset then is back on page 0, and has been answering for the wrong rail. */
export async function confirmPage(link: Link): Promise<void> {
  if (!link.page || (await link.readByte(PAGE)) === link.page) return;
  throw new Unsteady(failure(link, "DEVICE_FAULT", `it left page ${link.page} while that was being read`));
}
