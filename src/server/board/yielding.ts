/**
 * Some parts could be declared before they had a driver, when they took no address but their own. Such a board must
 * still load. So these devices are added without their claims, and get them once everything else has its place.
 */
import { BuswayError, messageOf } from "../../common/errors.js";
import { ANY_ADDRESS } from "../drivers/about.js";
import type { Binding, Driver } from "../drivers/driver.js";
import { readOnlyRefusal } from "../drivers/memory-settings.js";
import { serverCaller } from "../i2c/lock/caller.js";
import { type Transaction, transact } from "../i2c/transaction/transaction.js";
import { type Device, devicesUnder } from "../i2c/tree/tree.js";
import type { Board } from "./board.js";
import { makeCandidate } from "./candidate.js";
import { type Declaration, parseDeclaration } from "./declaration.js";

function yields({ match }: Declaration): boolean {
  return match?.driver.yieldingParts?.includes(match.part) ?? false;
}

/** It offers what the driver would, so that each use can say why it fails. */
function stranded({ memory, sensors }: Binding, why: string): Binding {
  const refuse = (): Promise<never> => Promise.reject(new BuswayError("ADDRESS_IN_USE", why));
  return {
    writeSpan: 256,
    guard: memory?.readOnly ? () => readOnlyRefusal() : undefined,
    ...(memory && { memory: { ...memory, seek: refuse, rewind: () => Promise.resolve() } }),
    ...(sensors && { sensors: { failureName: sensors.failureName, read: refuse } }),
  };
}

/** The same declaration, with a driver that claims nothing if its part is one that yields. */
export function withoutClaims(declaration: Declaration, why = "the board is still loading"): Declaration {
  const { match } = declaration;
  if (!match || !yields(declaration)) return declaration;
  const bind: Driver["bind"] = (part, _, settings) => stranded(match.driver.bind(part, ANY_ADDRESS, settings), why);
  return { ...declaration, match: { ...match, driver: { ...match.driver, bind } } };
}

function grant(board: Board, transaction: Transaction, device: Device, declaration: Declaration): void {
  const charge = board.additions.chargeOf(device);
  const install = (one: Declaration): void => {
    const candidate = makeCandidate(board, { view: board.policy }, device.path, one, [], []);
    board.install(transaction, candidate);
    if (charge) board.additions.add(candidate.device, charge);
  };
  board.uninstall(transaction, device);
  try {
    install(declaration);
  } catch (error) {
    const why = `${device.path} takes only raw I/O, as its driver needs more addresses: ${messageOf(error)}`;
    board.warn(why);
    install(withoutClaims(declaration, why));
  }
}

export async function grantClaims(board: Board): Promise<void> {
  for (const device of [...board.tree.controllers.values()].flatMap(devicesUnder)) {
    const waiting = board.installed(device)?.declaration;
    const declaration = waiting && yields(waiting) && parseDeclaration(board.catalogue, waiting.source, [], []);
    if (!declaration) continue;
    await transact(serverCaller("loading the board"), device.port.controller, (transaction) =>
      grant(board, transaction, device, declaration),
    );
  }
}
