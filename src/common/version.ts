/** Kept equal to package.json's by a test, so that a bundle need not read that file. */
export const VERSION = "0.2.0";
