# Jobs call the interpreter that started the workflow by its full path, so all that they need besides is a shell.
channels: [conda-forge]
dependencies: [bash]
