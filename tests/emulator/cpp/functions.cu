// All the cases, as one file for each compiler.
#include "case.h"

#include "floats.h"
#include "halves.h"
#include "integers.h"
#include "language.h"
#include "maths.h"
