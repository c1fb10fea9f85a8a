// The functions of native/process.ts.
#pragma once

#include <napi.h>

void AddProcessFunctions(Napi::Object exports);
