// With no validator, Swagger UI sends the specification nowhere.
SwaggerUIBundle({ url: "openapi.json", dom_id: "#reference", validatorUrl: null, tryItOutEnabled: true, deepLinking: true });
