/** gRPC's standard services: health and reflection. */
import { type DescFile, type DescService, type MessageInitShape, toBinary } from "@bufbuild/protobuf";
import { FileDescriptorProtoSchema } from "@bufbuild/protobuf/wkt";
import { BuswayError, STATUS } from "../../../common/errors.js";
import { quote } from "../../../common/text.js";
import { Health, ServingStatus } from "../../../gen/grpc/health/v1/health_pb.js";
import {
  ServerReflection,
  type ServerReflectionRequest,
  type ServerReflectionResponseSchema,
} from "../../../gen/grpc/reflection/v1/reflection_pb.js";
import { type Implementation, implement, untilEnd } from "../transport/call.js";

export function health(services: readonly DescService[]): Implementation {
  const known = new Set(["", ...services.map(({ typeName }) => typeName)]);
  return implement(Health, {
    check({ service }) {
      if (!known.has(service)) throw new BuswayError("NOT_FOUND", `there is no service called ${quote(service)}`);
      return { status: ServingStatus.SERVING };
    },
    // The status holds until shutdown, which ends the stream as UNAVAILABLE.
    watch({ service }, call, replies) {
      replies.send({ status: known.has(service) ? ServingStatus.SERVING : ServingStatus.SERVICE_UNKNOWN });
      return untilEnd(call);
    },
  });
}

function withImports(files: readonly DescFile[]): DescFile[] {
  const all = new Set(files);
  for (const file of all) for (const imported of file.dependencies) all.add(imported);
  return [...all];
}

function defines(file: DescFile, symbol: string): boolean {
  return [...file.services, ...file.messages, ...file.enums].some(
    ({ typeName }) => symbol === typeName || symbol.startsWith(`${typeName}.`),
  );
}

type Answer = NonNullable<MessageInitShape<typeof ServerReflectionResponseSchema>["messageResponse"]>;

function answer(services: readonly DescService[], { messageRequest: request }: ServerReflectionRequest): Answer {
  if (request.case === "listServices") {
    return { case: "listServicesResponse", value: { service: services.map(({ typeName }) => ({ name: typeName })) } };
  }
  if (request.case === "allExtensionNumbersOfType")
    return { case: "allExtensionNumbersResponse", value: { baseTypeName: request.value } };
  const file = withImports(services.map((service) => service.file)).find((candidate) =>
    request.case === "fileByFilename"
      ? candidate.proto.name === request.value
      : request.case === "fileContainingSymbol" && defines(candidate, request.value),
  );
  if (!file)
    return { case: "errorResponse", value: { errorCode: STATUS.NOT_FOUND, errorMessage: "no such file or symbol" } };
  const fileDescriptorProto = withImports([file]).map(({ proto }) => toBinary(FileDescriptorProtoSchema, proto));
  return { case: "fileDescriptorResponse", value: { fileDescriptorProto } };
}

export function reflection(services: readonly DescService[]): Implementation {
  return implement(ServerReflection, {
    serverReflectionInfo: (requests, _, replies) =>
      new Promise<void>((finish) => {
        requests.listen(
          (request) =>
            replies.send({
              validHost: request.host,
              originalRequest: request,
              messageResponse: answer(services, request),
            }),
          finish,
        );
      }),
  });
}
