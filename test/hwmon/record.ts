/** `npm run record:hwmon [-- PART...]` asks Linux about each subject's cases, and writes the answers to `vectors`. */
import { writeFileSync } from "node:fs";
import { type Answer, askLinux } from "../rigs/hwmon/ask.js";
import {
  allSubjects,
  attributeOf,
  type Case,
  casesOf,
  digestOf,
  questionOf,
  type Subject,
  type Vector,
  vectorsOf,
} from "./subject.js";

function attributeIn({ attributes }: Answer, name: string): number {
  const labelled = Object.keys(attributes).find((key) => key.endsWith("_label") && attributes[key] === name);
  const value = attributes[labelled?.replace("_label", "_input") ?? name];
  if (typeof value === "number") return value;
  const shown = Object.entries(attributes).filter(([key]) => /_(input|label)$/.test(key));
  throw new Error(`Linux has no ${name}, but only ${shown.map((pair) => pair.join("=")).join(" ")}`);
}

function vectorOf(subject: Subject, one: Case, answer: Answer | undefined): Vector {
  if (!answer?.bound) throw new Error(`Linux's driver did not take the chip:\n${answer?.log.join("\n")}`);
  const names = Object.values(one.readings).flatMap((expectation) => attributeOf(expectation) ?? []);
  return {
    asked: digestOf(questionOf(subject, one)),
    ...(answer.changes.length > 0 && { changes: answer.changes }),
    linux: Object.fromEntries(names.map((name) => [name, attributeIn(answer, name)])),
  };
}

const parts = process.argv.slice(2);
const subjects = (await allSubjects()).filter(({ part }) => parts.length === 0 || parts.includes(part));
const unknown = parts.find((name) => !subjects.some(({ part }) => part === name));
if (unknown) throw new Error(`test/hwmon/subjects has no ${unknown}`);

const answers = askLinux(subjects.flatMap((subject) => casesOf(subject).map((one) => questionOf(subject, one))));
for (const subject of subjects) {
  const cases = casesOf(subject);
  const own = answers.splice(0, cases.length);
  try {
    const lines = cases.map((one, index) => `${JSON.stringify(vectorOf(subject, one, own[index]))}\n`);
    writeFileSync(vectorsOf(subject), lines.join(""));
  } catch (error) {
    console.error(`${subject.part}: ${(error as Error).message}`);
    process.exitCode = 1;
  }
}
