// The least that a grpc-js server can be: what start-up time and memory are compared with.
import { Server, ServerCredentials } from "@grpc/grpc-js";

/** @param {Buffer} bytes */
const same = (bytes) => bytes;
const codecs = { requestSerialize: same, requestDeserialize: same, responseSerialize: same, responseDeserialize: same };
/** @type {import("@grpc/grpc-js").handleBidiStreamingCall<Buffer, Buffer>} */
const echo = (call) => call.on("data", (bytes) => call.write(bytes)).on("end", () => call.end());

const server = new Server();
server.addService({ echo: { path: "/bare/Echo", requestStream: true, responseStream: true, ...codecs } }, { echo });
server.bindAsync("127.0.0.1:0", ServerCredentials.createInsecure(), (_, port) =>
  console.log(`listening on 127.0.0.1:${port}`),
);
