/** Images as people keep them. Loaded only by a command that is given a file. */
export { imageToDecode, runsToWrite } from "./place.js";
export { readImageFile } from "./read.js";
