/**
 * Gives times of the relay's monotonic clock on ours. The relay reads its clock somewhere between a ping and its reply,
 * and the offset is moved only as far as that proves it wrong: the intervals between edges stay exact.
 */
export class RelayClock {
  /** Our time less the relay's. */
  #offsetNs: bigint | undefined;

  learn(askedNs: bigint, relayNs: bigint, answeredNs: bigint): void {
    const [least, most] = [askedNs - relayNs, answeredNs - relayNs];
    const offset = this.#offsetNs ?? (least + most) / 2n;
    if (offset < least) this.#offsetNs = least;
    else this.#offsetNs = offset > most ? most : offset;
  }

  toOurs(relayNs: bigint): bigint {
    return relayNs + (this.#offsetNs ?? 0n);
  }
}
