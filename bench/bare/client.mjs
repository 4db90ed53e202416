// The least that a grpc-js client can be: what `busway get` is compared with. It makes one call and prints the answer.
import { Client, credentials } from "@grpc/grpc-js";

/** @param {Buffer} bytes */
const same = (bytes) => bytes;
const [address = "", text = ""] = process.argv.slice(2);

const client = new Client(address, credentials.createInsecure(), { "grpc.enable_http_proxy": 0 });
client.makeUnaryRequest("/bare/Echo", same, same, Buffer.from(text), (error, answer) => {
  if (error) throw error;
  console.log(String(answer));
  client.close();
});
