/** gRPC's standard reflection service, by which tools such as `buf curl` learn the API from the server. */
import { type DescFile, type DescMessage, type DescService, type MessageInitShape, toBinary } from "@bufbuild/protobuf";
import { FileDescriptorProtoSchema } from "@bufbuild/protobuf/wkt";
import { STATUS } from "../../../common/errors.js";
import {
  ServerReflection,
  type ServerReflectionRequest,
  type ServerReflectionResponseSchema,
} from "../../../gen/grpc/reflection/v1/reflection_pb.js";
import { type Implementation, implement } from "../transport/call.js";

type Answer = NonNullable<MessageInitShape<typeof ServerReflectionResponseSchema>["messageResponse"]>;

function withImports(files: readonly DescFile[]): DescFile[] {
  const all = new Set(files);
  for (const file of all) for (const imported of file.dependencies) all.add(imported);
  return [...all];
}

function withNested(messages: readonly DescMessage[]): DescMessage[] {
  return messages.flatMap((message) => [message, ...withNested(message.nestedMessages)]);
}

/** The full name of everything that the file declares. */
function symbolsOf(file: DescFile): string[] {
  const messages = withNested(file.messages);
  const enums = [...file.enums, ...messages.flatMap(({ nestedEnums }) => nestedEnums)];
  const inside = (scope: string, members: readonly { name: string }[]) => members.map(({ name }) => `${scope}.${name}`);
  return [
    ...[...file.services, ...messages, ...enums].map(({ typeName }) => typeName),
    ...file.services.flatMap(({ typeName, methods }) => inside(typeName, methods)),
    ...messages.flatMap(({ typeName, fields, oneofs }) => inside(typeName, [...fields, ...oneofs])),
    // Protobuf puts an enum's values in the scope that has the enum, as C does.
    ...enums.flatMap(({ parent, values }) => inside(parent?.typeName ?? file.proto.package, values)),
  ];
}

function notFound(what: string): Answer {
  return { case: "errorResponse", value: { errorCode: STATUS.NOT_FOUND, errorMessage: `there is no such ${what}` } };
}

function describe(file: DescFile): Answer {
  const fileDescriptorProto = withImports([file]).map(({ proto }) => toBinary(FileDescriptorProtoSchema, proto));
  return { case: "fileDescriptorResponse", value: { fileDescriptorProto } };
}

class Catalogue {
  readonly #files: readonly DescFile[];
  readonly #fileBySymbol: ReadonlyMap<string, DescFile>;

  constructor(private readonly services: readonly DescService[]) {
    this.#files = withImports(services.map(({ file }) => file));
    this.#fileBySymbol = new Map(this.#files.flatMap((file) => symbolsOf(file).map((symbol) => [symbol, file])));
  }

  answer({ messageRequest: request }: ServerReflectionRequest): Answer {
    switch (request.case) {
      case "listServices": {
        const service = this.services.map(({ typeName }) => ({ name: typeName }));
        return { case: "listServicesResponse", value: { service } };
      }
      case "fileByFilename": {
        const file = this.#files.find(({ proto }) => proto.name === request.value);
        return file ? describe(file) : notFound("file");
      }
      case "fileContainingSymbol": {
        const file = this.#fileBySymbol.get(request.value);
        return file ? describe(file) : notFound("symbol");
      }
      // The API has no extensions.
      case "allExtensionNumbersOfType":
        if (!this.#fileBySymbol.has(request.value)) return notFound("type");
        return { case: "allExtensionNumbersResponse", value: { baseTypeName: request.value } };
      case "fileContainingExtension":
        return notFound("extension");
      case undefined:
        return {
          case: "errorResponse",
          value: { errorCode: STATUS.INVALID_ARGUMENT, errorMessage: "the request asks for nothing" },
        };
    }
  }
}

/** Describes these services, and itself. */
export function reflection(services: readonly DescService[]): Implementation {
  // Made at the first request, since most servers never get one.
  let catalogue: Catalogue | undefined;
  return implement(ServerReflection, {
    serverReflectionInfo: (requests, _, replies) =>
      new Promise<void>((finish) => {
        requests.listen((request) => {
          catalogue ??= new Catalogue([...services, ServerReflection]);
          const messageResponse = catalogue.answer(request);
          replies.send({ validHost: request.host, originalRequest: request, messageResponse });
        }, finish);
      }),
  });
}
