/** Decoders for what identity EEPROMs hold. They do not throw, and leave out whatever fails its check. */
export type { IdentityData, IdentityField } from "./fields.js";
export { decodeFru, type Fru, type FruContents, readFru } from "./fru.js";
export type { FruBoard, FruChassis, FruProduct } from "./fru-areas.js";
export type { FruRecord } from "./fru-records.js";
export type { FruValue } from "./fru-text.js";
export type { ByteRange, DecodeOptions, ImageProblem, ImageStatus } from "./image.js";
export { decodeSpd, type Spd, type SpdContents } from "./spd.js";
export type { MakerCode, SpdManufacturing } from "./spd-manufacturing.js";
export type { SpdModule } from "./spd-module.js";
