/** What the server said of a port, arranged for look-up. */
import { type Address, toAddress } from "../../../common/address.js";
import { isUnder } from "../../../common/path.js";
import type { DescribeAdapterResponse, Occupant } from "../../../gen/busway/v1/adapter_pb.js";

export class Adapter {
  readonly port: string;
  /** The bits of I2C_FUNCS. */
  readonly functions: number;
  readonly kernelOwned: ReadonlySet<number>;
  /** The muxes on the port and under it that a program can switch. Those above it are what makes it that port. */
  readonly muxes: readonly Occupant[];
  readonly byAddress = new Map<Address, Occupant[]>();

  constructor({ path, functions, kernelOwned, occupants }: DescribeAdapterResponse) {
    this.port = path;
    this.functions = functions;
    this.kernelOwned = new Set(kernelOwned);
    this.muxes = occupants.filter(({ control, port }) => control && isUnder(port, path));
    for (const occupant of occupants) {
      for (const { value, tenBit } of occupant.addresses) {
        const address = toAddress(value, tenBit);
        const others = this.byAddress.get(address);
        if (others) others.push(occupant);
        else this.byAddress.set(address, [occupant]);
      }
    }
  }
}
