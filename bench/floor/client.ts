/** The floor's client: one open stream, with every grpc-js feature that costs time turned off. */
import { Client, type ClientDuplexStream, credentials } from "@grpc/grpc-js";
import { wireSensors } from "../../test/rigs/wire/wire.js";
import { BUSES, FLOOR_JOB, FLOOR_METHOD, type FloorJob } from "./protocol.js";

const OPTIONS = { "grpc.enable_retries": 0, "grpc.enable_channelz": 0, "grpc.enable_http_proxy": 0 };

/** An LM75 gives whole degrees, and then the half in the top bit. */
const TEMPERATURES = Buffer.from(wireSensors().flatMap(({ celsius }) => [Math.floor(celsius), 0x80]));
const ANSWERS: Record<FloorJob, Buffer> = {
  word: Buffer.of(0x30, 0xf0),
  sweep: TEMPERATURES,
  sweepAll: Buffer.concat(BUSES.map(() => TEMPERATURES)),
};

export class FloorClient {
  readonly #client: Client;
  readonly #stream: ClientDuplexStream<Buffer, Buffer>;
  #waiting: { job: FloorJob; resolve(): void; reject(error: Error): void } | undefined;

  constructor(address: string) {
    const { path, requestSerialize, responseDeserialize } = FLOOR_METHOD;
    this.#client = new Client(address, credentials.createInsecure(), OPTIONS);
    this.#stream = this.#client.makeBidiStreamRequest(path, requestSerialize, responseDeserialize);
    this.#stream.on("data", (answer: Buffer) => this.#onAnswer(answer));
    this.#stream.on("error", (error) => this.#waiting?.reject(error));
  }

  /** Rejects if the answer is wrong. */
  run(job: FloorJob): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#waiting = { job, resolve, reject };
      this.#stream.write(Buffer.of(FLOOR_JOB[job]));
    });
  }

  close(): void {
    this.#stream.cancel();
    this.#client.close();
  }

  #onAnswer(answer: Buffer): void {
    if (!this.#waiting) return;
    const { job, resolve, reject } = this.#waiting;
    if (answer.equals(ANSWERS[job])) resolve();
    else reject(new Error(`the floor's answer to ${job} is wrong: [${answer.toString("hex")}]`));
  }
}
