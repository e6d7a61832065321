# Set Python3_EXECUTABLE to a Python that imports GNU Radio, and name the packages that it lacks.

function(ask_python python answer)
    execute_process(
        COMMAND "${python}" -B "${CMAKE_CURRENT_FUNCTION_LIST_DIR}/ask_python.py" ${ARGN}
        OUTPUT_VARIABLE output OUTPUT_STRIP_TRAILING_WHITESPACE
        ERROR_VARIABLE error RESULT_VARIABLE failed)
    if(failed)
        message(FATAL_ERROR
            "${python} will not do: ${error} (${failed})\n"
            "Name the Python that runs gnuradio-companion with -DPython3_EXECUTABLE=PATH.")
    endif()
    set(${answer} "${output}" PARENT_SCOPE)
endfunction()

if(NOT Python3_EXECUTABLE AND PYTHON_EXECUTABLE) # The spelling that gr_modtool's modules take.
    set(Python3_EXECUTABLE "${PYTHON_EXECUTABLE}")
endif()

if(NOT Python3_EXECUTABLE)
    execute_process(
        COMMAND bash "${PROJECT_SOURCE_DIR}/scripts/find-python"
        OUTPUT_VARIABLE Python3_EXECUTABLE OUTPUT_STRIP_TRAILING_WHITESPACE)
    if(NOT Python3_EXECUTABLE)
        message(FATAL_ERROR
            "No Python imports GNU Radio. Install GNU Radio 3.10 (sudo apt-get install gnuradio), "
            "or name its Python with -DPython3_EXECUTABLE=PATH.")
    endif()

    set(venv_python "${PROJECT_SOURCE_DIR}/.venv/bin/python")
    ask_python("${Python3_EXECUTABLE}" missing missing)
    if(missing AND EXISTS "${venv_python}")
        message(STATUS "${Python3_EXECUTABLE} lacks ${missing}")
        message(STATUS "Taking .venv instead: the installed command will need it to stay")
        set(Python3_EXECUTABLE "${venv_python}")
    endif()
endif()

ask_python("${Python3_EXECUTABLE}" versions versions)
message(STATUS "Using ${Python3_EXECUTABLE}: ${versions}")

ask_python("${Python3_EXECUTABLE}" missing missing)
if(missing)
    ask_python("${Python3_EXECUTABLE}" mend mend)
    message(WARNING
        "gr-learnrx will install, but not run until ${Python3_EXECUTABLE} has: ${missing}\n"
        "Either run scripts/setup and configure again, or get them, keeping GNU Radio's NumPy:\n"
        "  ${mend}\n")
endif()

ask_python("${Python3_EXECUTABLE}" missing_torch missing_torch)
if(missing_torch)
    message(STATUS "Missing ${missing_torch}. Only model=\"network\" and the neural baselines of "
        "sweeps need it, but without it \"auto\" adds no correcting network. "
        "scripts/setup installs its CPU build, and `learnrx doctor` shows other ways")
endif()

ask_python("${Python3_EXECUTABLE}" missing_qt missing_qt)
if(missing_qt)
    message(STATUS "Missing ${missing_qt}. Only the Qt sinks and the examples with a window need "
        "that. `learnrx doctor` shows the mend")
endif()
