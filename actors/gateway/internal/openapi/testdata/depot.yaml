openapi: 3.0.3
info: {title: Depot, version: "1"}
servers: [{url: "https://depot.invalid/v2"}]
paths:
  /bins/{id}:
    parameters:
      - {name: id, in: path, required: true, schema: {type: integer, minimum: 0, exclusiveMinimum: true}}
      - {name: unit, in: query, schema: {type: integer}}
    get:
      operationId: getBinByID
      parameters:
        - {name: unit, in: query, schema: {enum: [kg, lb]}}
        - {name: lot, in: query, schema: {const: 9007199254740993}}
        - {name: id, in: query}
        - {name: tags, in: query, style: pipeDelimited, schema: {type: array}}
        - {name: near, in: query, style: deepObject, explode: true}
        - {name: where, in: query, content: {application/json: {schema: {type: object}}}}
        - {name: X-Shelf, in: header, schema: {type: string, pattern: '^[\u0061-\u007a]+$'}}
        - {name: visit, in: cookie, schema: {type: string, pattern: '^(?!x)'}}
        - {name: Authorization, in: header, required: true}
        - {name: api_key, in: query, required: true}
    put:
      operationId: bins/replace-one
      requestBody: {required: true, content: {application/json: {schema: {$ref: "parts.json#/Bin"}}}}
    patch:
      operationId: amend bin
      requestBody:
        content:
          application/merge-patch+json:
            schema:
              additionalProperties: false
              required: [note, serial]
              properties: {note: {type: string, nullable: true}, serial: {type: string, readOnly: true}}
    delete:
      responses: {"200": {description: "", content: {text/csv: {}}}}
  /bins:
    post:
      operationId: addBins
      requestBody:
        content:
          application/xml: {}
          application/json: {schema: {type: array, items: {$ref: "parts.json#/Bin"}}}
    put: {operationId: addBins}
    trace: {operationId: trace}
    get: {operationId: declared}
  /orders:
    post:
      operationId: order
      requestBody:
        content:
          application/x-www-form-urlencoded:
            schema: {type: object, properties: {qty: {type: integer}}}
            encoding: {expand: {style: deepObject}, sizes: {explode: false}, meta: {contentType: application/json}}
    put:
      operationId: pay
      requestBody:
        content:
          application/json:
            schema:
              discriminator: {propertyName: by, mapping: {gift: "https://depot.invalid/gift.json"}}
              oneOf: [{properties: {card: {type: string}}}, {properties: {iban: {type: string}}}]
  /photos:
    put:
      operationId: putPhoto
      requestBody: {required: true, content: {image/png: {schema: {type: string, format: binary}}}}
    post:
      operationId: upload
      requestBody:
        content:
          multipart/form-data:
            schema: {properties: {photos: {type: array, items: {type: string, format: binary}}}}
    patch:
      operationId: related
      requestBody: {content: {multipart/related: {}}}
    delete:
      operationId: elsewhere
      servers: [{url: "https://user:MARK@photos.invalid"}]
  /broken:
    get:
      operationId: dangling
      parameters: [{$ref: "#/components/parameters/Gone"}]
    put:
      operationId: remote
      requestBody: {content: {application/json: {schema: {items: {$ref: "parts.json#/Far"}}}}}
    post:
      operationId: badSchema
      parameters: [{name: q, in: query, schema: {multipleOf: -1}}]
    delete:
      operationId: remoteAnswer
      responses: {"200": {$ref: "https://depot.invalid/answer.json"}}
    patch: {$ref: "parts.json#/Bin"}
  /gone: {$ref: gone.yaml}
