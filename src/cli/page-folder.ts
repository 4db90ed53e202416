/** This file stays beside `run.ts`, so that the folder is the same from the bundle and file by file. */
export const PAGE_FOLDER = new URL("page/", import.meta.url);
