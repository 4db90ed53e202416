import { IoService } from "../../../gen/busway/v1/io_pb.js";
import { pipeline } from "../operations/pipeline.js";
import { UNARY } from "../operations/table.js";
import { implement } from "../transport/call.js";

export const io = implement(IoService, { ...UNARY, pipeline });
